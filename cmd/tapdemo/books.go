package main

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/tapkern/tapkern/internal/textfile"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/journal"
)

// Books are an open journal.
type books struct {
	journal   *journal.Journal
	location  string // safe to print
	temporary bool   // it is deleted as the run ends
}

// openBooks opens the journal that the flags name. By default each real acquirer
// has one among the user's files, and the simulated one a temporary one.
func (a *app) openBooks(ctx context.Context, f *shopFlags) (*books, error) {
	location := cmp.Or(f.journal, a.getenv(envJournal))
	var err error
	switch {
	case location != "":
	case f.acquirer != "":
		if location, err = a.defaultJournal(f.acquirer); err != nil {
			return nil, fmt.Errorf("no place for the journal, so name one with --journal: %w", err)
		}
	case f.existing:
		return nil, usagef("name the journal with --journal, or its acquirer with --acquirer\n" +
			"A simulated payment is kept only if 'tapdemo pay' is given --journal too")
	default:
		return a.temporaryBooks(ctx)
	}
	b := &books{location: location}
	shared := strings.HasPrefix(location, "postgres://") || strings.HasPrefix(location, "postgresql://")
	if shared {
		b.location = "PostgreSQL"
		if u, err := url.Parse(location); err == nil {
			b.location = "postgres://" + u.Host + u.Path
		}
	} else if strings.Contains(location, "://") {
		return nil, usagef("--journal takes a path or a postgres:// URL")
	} else if _, err := os.Stat(location); err != nil && f.existing {
		return nil, fmt.Errorf("there is no journal at %s", location)
	}
	if sameFile(a.trace, location) {
		return nil, usagef("--trace and --journal name the same file")
	}
	key, err := a.journalKey(f.keyFile, location, shared)
	if err != nil {
		return nil, err
	}
	// A file serves one process at a time, so payments that start together queue.
	for deadline, told := time.Now().Add(a.cardTimeout()), false; ; told = true {
		b.journal, err = journal.Open(ctx, location, key)
		if !errors.Is(err, journal.ErrInUse) || time.Now().After(deadline) || ctx.Err() != nil {
			break
		}
		if !told {
			a.note("Waiting for another process to close %s.", location)
		}
	}
	if err != nil {
		return nil, err
	}
	a.onExit(b.journal.Close)
	return b, nil
}

func (a *app) temporaryBooks(ctx context.Context) (*books, error) {
	dir, err := os.MkdirTemp("", "tapdemo-")
	if err != nil {
		return nil, err
	}
	a.onExit(func() error { return os.RemoveAll(dir) })
	b := &books{location: filepath.Join(dir, "journal"), temporary: true}
	if b.journal, err = journal.Open(ctx, b.location, journal.NewKey()); err != nil {
		return nil, err
	}
	a.onExit(b.journal.Close)
	return b, nil
}

func (a *app) defaultJournal(acquirer string) (path string, err error) {
	dir := a.getenv("XDG_STATE_HOME")
	if !filepath.IsAbs(dir) {
		if dir, err = os.UserConfigDir(); err != nil {
			return "", err
		}
	}
	dir = filepath.Join(dir, "tapkern")
	name := strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' || '0' <= r && r <= '9' || r == '.' || r == '-' {
			return r
		}
		return '_'
	}, strings.ToLower(strings.TrimPrefix(acquirer, "tls://")))
	return filepath.Join(dir, name+".journal"), os.MkdirAll(dir, 0o700)
}

func (a *app) journalKey(file, location string, shared bool) (journal.Key, error) {
	switch text := a.getenv(envJournalKey); {
	case file != "":
	case text != "":
		key, err := journal.ParseKey(text)
		if err != nil {
			err = usagef("$%s: %w", envJournalKey, err)
		}
		return key, err
	case shared:
		return journal.Key{}, usagef("a PostgreSQL journal needs its key, 64 hex digits, in $%s or --journal-key-file", envJournalKey)
	default:
		file = location + ".key"
		if err := a.makeKeyFile(file, location); err != nil {
			return journal.Key{}, err
		}
	}
	text, err := textfile.ReadText(file)
	if err != nil {
		return journal.Key{}, fmt.Errorf("the journal's key: %w", err)
	}
	key, err := journal.ParseKey(strings.TrimSpace(string(text)))
	if err != nil {
		err = fmt.Errorf("%s: %w", file, err)
	}
	return key, err
}

// makeKeyFile makes a key for a new journal. Of several processes that try at once,
// all end up with the same key.
func (a *app) makeKeyFile(path, location string) error {
	info, journalErr := os.Stat(location) // First, since a key is made before its journal.
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if journalErr == nil && info.Size() > 0 {
		return fmt.Errorf("%s exists, but its key %s does not: give the key in $%s or --journal-key-file", location, path, envJournalKey)
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".key-") // Its mode is 0600.
	if err != nil {
		return fmt.Errorf("cannot make the journal %s: %w", location, errors.Unwrap(err))
	}
	key := journal.NewKey()
	_, err = fmt.Fprintln(f, hex.EncodeToString(key[:]))
	if err = errors.Join(err, f.Sync(), f.Close()); err == nil {
		err = os.Link(f.Name(), path)
	}
	if err == nil {
		a.note("Made the journal's key in %s. Keep it: the journal does not open without it.", path)
	} else if errors.Is(err, fs.ErrExist) {
		err = nil
	}
	return errors.Join(err, os.Remove(f.Name()))
}

// checkKind refuses a journal of the other kind of payment.
func (b *books) checkKind(ctx context.Context, simulated bool) error {
	for newest, err := range mpos.History(ctx, b.journal) {
		switch {
		case err != nil:
			return err
		case simulated == (newest.MerchantID == simulatedMerchant):
			return nil
		case simulated:
			return fmt.Errorf("%w: %s holds real ones, so add --acquirer or choose another --journal", errOtherKind, b.location)
		default:
			return fmt.Errorf("%w: %s holds simulated ones, so choose another --journal", errOtherKind, b.location)
		}
	}
	return nil
}
