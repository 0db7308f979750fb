package mpos

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/tapkern/tapkern/internal/textfile"
	"github.com/tapkern/tapkern/mpos/journal"
)

// ErrJournalGone means that a journal file has been deleted or emptied. A new one in
// its place would charge repeated orders again, and repeat trace numbers.
var ErrJournalGone = errors.New("the journal is gone")

// ErrNoJournalKey means that a journal's key was not given, and has no file beside it.
var ErrNoJournalKey = errors.New("the journal's key is needed")

// A JournalConfig says where a journal and its key are. Beyond what [journal.Open]
// does, it makes the key of a new file, and notices when a file has been lost.
type JournalConfig struct {
	// Location is the path of a file, or a postgres:// URL.
	Location string

	// KeyFile holds the key as 64 hex digits. Without it Key is used. With neither, a
	// file's key is in Location + ".key", which is made with the journal.
	KeyFile string
	Key     *journal.Key

	// Wait is how long to wait for another process to close the file.
	Wait time.Duration

	// Note, if set, is told in words what an operator should know: that a key was
	// made, that the file is being waited for, or what was found damaged.
	Note func(text string)
}

func (c JournalConfig) isFile() bool { return !strings.Contains(c.Location, "://") }

func (c JournalConfig) note(text string) {
	if c.Note != nil {
		c.Note(text)
	}
}

// ownKeyFile returns the default key file, or nothing if the caller gives the key.
func (c JournalConfig) ownKeyFile() string {
	if c.KeyFile != "" || c.Key != nil || !c.isFile() {
		return ""
	}
	return c.Location + ".key"
}

func (c JournalConfig) key() (journal.Key, error) {
	switch own := c.ownKeyFile(); {
	case c.KeyFile != "":
		return readKey(c.KeyFile)
	case c.Key != nil:
		return *c.Key, nil
	case own == "":
		return journal.Key{}, ErrNoJournalKey
	case !exists(own):
		return journal.Key{}, fmt.Errorf("%w: %s exists, but its key %s does not", ErrNoJournalKey, c.Location, own)
	default:
		return readKey(own)
	}
}

func readKey(path string) (journal.Key, error) {
	text, err := textfile.ReadText(path)
	if err != nil {
		return journal.Key{}, fmt.Errorf("the journal's key: %w", err)
	}
	key, err := journal.ParseKey(strings.TrimSpace(string(text)))
	if err != nil {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return key, err
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// isEmpty reports whether a file is absent or has no bytes.
func isEmpty(path string) bool {
	info, err := os.Stat(path)
	return errors.Is(err, fs.ErrNotExist) || err == nil && info.Size() == 0
}

func (c JournalConfig) gone(witness string) error {
	return fmt.Errorf("%w: %s is missing or empty, but %s shows that it was made. Put it back, or restore a backup and recover it. "+
		"To start afresh, forgetting every order, delete %[3]s too, and load a new PIN key", ErrJournalGone, c.Location, witness)
}

// Open opens the journal, and makes it if there has never been one. A file that was
// made before and is now missing or empty is [ErrJournalGone]. That it was made shows
// in its own key file, and in Location + ".made", which serves however the key is given.
func (c JournalConfig) Open(ctx context.Context) (*journal.Journal, error) {
	own := c.ownKeyFile()
	if own != "" {
		if j, made, err := c.create(ctx, own); made || err != nil {
			return j, err
		}
	}
	key, err := c.key()
	if err != nil {
		return nil, err
	}
	switch {
	case !c.isFile() || !isEmpty(c.Location):
	case own != "":
		return nil, c.gone(own)
	case c.marked(key):
		return nil, c.gone(c.markFile())
	}
	j, err := c.open(ctx, key, journal.Open)
	if err == nil && c.isFile() {
		c.mark(key)
	}
	return j, err
}

func (c JournalConfig) markFile() string { return c.Location + ".made" }

func markOf(key journal.Key) string {
	return fmt.Sprintf("The journal was made under the key whose SHA-256 is %x.\n", sha256.Sum256(key[:]))
}

// marked reports whether a journal is known to have been made here under the key.
func (c JournalConfig) marked(key journal.Key) bool {
	stored, err := os.ReadFile(c.markFile())
	return err == nil && string(stored) == markOf(key)
}

// mark records that a journal has been made here under the key.
func (c JournalConfig) mark(key journal.Key) {
	if c.marked(key) {
		return
	}
	if err := os.WriteFile(c.markFile(), []byte(markOf(key)), 0o600); err != nil {
		c.note(fmt.Sprintf("A loss of the journal could go unnoticed: %v.", err))
	}
}

// create makes a journal with a key file of its own, unless that exists. The key gets
// its final name only once the journal is whole, so that a creation that was cut
// short does not look like a loss. Processes that try at once end up with one key.
func (c JournalConfig) create(ctx context.Context, keyFile string) (_ *journal.Journal, made bool, err error) {
	draft := keyFile + ".new"
	if exists(keyFile) || !isEmpty(c.Location) && !exists(draft) {
		return nil, false, nil
	}
	key := journal.NewKey()
	if err := textfile.Create(draft, []byte(hex.EncodeToString(key[:])+"\n")); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, false, fmt.Errorf("cannot make the journal %s: %w", c.Location, err)
	}
	key, err = readKey(draft)
	if exists(keyFile) { // Another process has finished meanwhile.
		_ = os.Remove(draft)
		return nil, false, nil
	} else if err != nil {
		return nil, false, err
	}
	j, err := c.open(ctx, key, journal.Open)
	if err != nil {
		return nil, false, err
	}
	switch err := textfile.Create(keyFile, []byte(hex.EncodeToString(key[:])+"\n")); {
	case err == nil:
		c.note(fmt.Sprintf("Made the journal's key in %s. Keep it: the journal does not open without it.", keyFile))
	case !errors.Is(err, fs.ErrExist):
		return nil, false, errors.Join(fmt.Errorf("cannot make the journal's key: %w", err), j.Close())
	}
	_ = os.Remove(draft)
	c.mark(key)
	return j, true, nil
}

func (c JournalConfig) open(ctx context.Context, key journal.Key, open func(context.Context, string, journal.Key) (*journal.Journal, error)) (*journal.Journal, error) {
	deadline := time.Now().Add(c.Wait)
	j, err := open(ctx, c.Location, key)
	for told := false; errors.Is(err, journal.ErrInUse) && time.Now().Before(deadline) && ctx.Err() == nil; told = true {
		if !told {
			c.note(fmt.Sprintf("Waiting for another process to close %s.", c.Location))
		}
		j, err = open(ctx, c.Location, key)
	}
	if err != nil {
		return nil, err
	}
	for _, damage := range j.Damage() {
		c.note(damage.Error())
	}
	return j, nil
}

// existingKey returns the key of a journal that must exist.
func (c JournalConfig) existingKey() (journal.Key, error) {
	switch own := c.ownKeyFile(); {
	case !c.isFile() || !isEmpty(c.Location):
		return c.key()
	case own != "" && exists(own):
		return journal.Key{}, c.gone(own)
	}
	return journal.Key{}, fmt.Errorf("there is no journal at %s", c.Location)
}

// OpenExisting is like Open, but makes no journal.
func (c JournalConfig) OpenExisting(ctx context.Context) (*journal.Journal, error) {
	if _, err := c.existingKey(); err != nil {
		return nil, err
	}
	return c.Open(ctx)
}

// OpenReadOnly is [journal.OpenReadOnly].
func (c JournalConfig) OpenReadOnly(ctx context.Context) (*journal.Journal, error) {
	key, err := c.existingKey()
	if err != nil {
		return nil, err
	}
	return c.open(ctx, key, journal.OpenReadOnly)
}

// Recover is [journal.Recover]. A payment that was under way when the backup was made
// then needs a person, since the journal cannot know how it ended.
func (c JournalConfig) Recover(ctx context.Context, skip uint64) (damage []error, err error) {
	key, err := c.existingKey()
	if err != nil {
		return nil, err
	}
	return journal.Recover(ctx, c.Location, key, skip)
}
