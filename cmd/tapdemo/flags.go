package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tapkern/tapkern/internal/hextext"
)

// Secrets may come from the environment, where other users cannot see them.
const (
	envMasterKey   = "TAPKERN_MASTER_KEY"
	envTagKey      = "TAPKERN_KEY"
	envPassword    = "TAPKERN_PASSWORD"
	envNewPassword = "TAPKERN_NEW_PASSWORD" //nolint:gosec // It is the variable's name.
	envSUNMaster   = "TAPKERN_SUN_MASTER"
	envJournal     = "TAPKERN_JOURNAL"
	envJournalKey  = "TAPKERN_JOURNAL_KEY"
	envPINKey      = "TAPKERN_PIN_KEY"
)

// A duration is a flag that also takes a bare number of seconds.
type duration time.Duration

func (d *duration) Set(text string) error {
	if _, err := strconv.ParseFloat(text, 64); err == nil {
		text += "s"
	}
	v, err := time.ParseDuration(text)
	if err != nil || v < 0 {
		return errors.New("want a time such as 500ms, 30s or 2m")
	}
	*d = duration(v)
	return nil
}

func (d *duration) String() string {
	if *d == 0 {
		return "0"
	}
	return time.Duration(*d).String()
}

func (*duration) Type() string { return "duration" }

// cardTimeout bounds the wait for one card.
func (a *app) cardTimeout() time.Duration { return cmp.Or(time.Duration(a.timeout), time.Minute) }

// secret reads a key of one of the sizes. Its errors never quote the text.
func secret(name, text string, sizes ...int) ([]byte, error) {
	b, err := hextext.Parse(text)
	if err == nil && slices.Contains(sizes, len(b)) {
		return b, nil
	}
	words := make([]string, len(sizes))
	for i, n := range sizes {
		words[i] = strconv.Itoa(n)
	}
	return nil, usagef("%s must be %s bytes of hex", name, strings.Join(words, " or "))
}

// checkNotEmpty keeps a script's unset variable from passing for the default, which
// would be a real tag for --card, a simulated issuer for --acquirer, and a second
// charge for --order.
func checkNotEmpty(cmd *cobra.Command) error {
	for name := range strings.FieldsSeq("reader card capk config trace save batch acquirer acquirer-ca journal journal-key-file " +
		"acquirer-key merchant merchants webhook-url webhook-secret backup prune resolve order pin pin-key pin-ksn password master-key key-b " +
		"amount tip cashback key status kind terminal last-four authorization-code rrn " +
		"new-password chip master meta-key file-key template guard") {
		if f := cmd.Flags().Lookup(name); f != nil && f.Changed && f.Value.String() == "" {
			return usagef("--%s is empty: give it a value, or leave it out", name)
		}
	}
	return nil
}

// sameFile reports whether two paths name one file, which need not exist yet.
func sameFile(a, b string) bool {
	if a == "" || b == "" {
		return false
	}
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	if errA != nil && errB != nil && filepath.Base(a) == filepath.Base(b) {
		infoA, errA = os.Stat(filepath.Dir(a))
		infoB, errB = os.Stat(filepath.Dir(b))
	}
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// checkOutput refuses an output that would replace another of the run's files, or
// could not be made once the work is done.
func (a *app) checkOutput(flag, path string, others ...string) error {
	switch info, err := os.Stat(path); {
	case path == "":
		return nil
	case path == "-":
		return usagef("%s cannot go to standard output, which has the result: name a file", flag)
	case err != nil:
		if _, err := os.Stat(filepath.Dir(path)); err != nil {
			return fmt.Errorf("%s: %w", flag, err)
		}
	case info.IsDir():
		return usagef("%s %s is a folder: name a file", flag, path)
	}
	if a.cardIsFile() {
		others = append(others, a.card)
	}
	for _, other := range append(others, a.capk, a.config) {
		if sameFile(path, other) {
			return usagef("%s would replace %s, which this command uses too: choose another file", flag, other)
		}
	}
	return nil
}
