package provision

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/desfire"
	"github.com/tapkern/tapkern/tags/sun"
	"github.com/tapkern/tapkern/tags/ultralight"
)

// Steps are what is done to a tag besides writing it.
type Steps struct {
	Blank    bool            // demand a tag that holds no records
	Original bool            // demand a chip with its maker's signature
	Mirror   bool            // have an NTAG21x fill in {uid}; {ctr} implies it
	Lock     bool            // make the tag read-only for good
	Password *kernel.Keyring // protect it against writing, as [kernel.ParsePassword] gives it
}

// Options say how text becomes a tag.
type Options struct {
	Lang     string // of text, unless a row has its own
	CodePage string // of a sheet that is not Unicode; the default is windows-1252
	Handover bool   // wraps the records in a handover select message

	Records []Record // follow each row's own
	Steps            // hold unless a row's own columns say otherwise

	FormatBlank bool         // format a blank tag first, which cannot always be undone
	Chip        tags.Product // names Type 2 chips that do not name themselves
	Issuer      *sun.Issuer  // for the rows that provision an NTAG 424 DNA
}

// A Row is all that one tag gets.
type Row struct {
	Line    int    // in the file, from 1
	Message []byte // with zeros for the tag's UID

	options Options           // with the row's own records and steps
	cells   map[string]string // by column, for placeholders; nil outside a sheet
	wifi    fields            // what columns add to a Wi-Fi record
	secrets []string          // the columns of passwords, which cells leaves out
	sun     *sun.Setup
	sunData string

	perTag      bool // the message depends on the UID
	openNetwork bool // a Wi-Fi record has no password, and nobody has said that it should be open

	own map[string]string // the user's own columns, by heading

	// Rows may be sorted, added and removed between two runs, so a row is known by
	// hashes, with a rank that tells equal ones apart.
	id      string // of the message and the user's own columns
	content string // of the message
	alone   bool   // no other row has the message
}

// NewRow returns the row that the options alone describe. It has no cells, so its
// only placeholders are those that a tag fills in.
func NewRow(o Options) (*Row, error) {
	r := &Row{options: o}
	return r, r.prepare()
}

// NewRowWith is NewRow with cells for the placeholders, by column. It checks the row
// as a sheet's is checked, and the cell "sun-data" is the text of {enc}.
func NewRowWith(o Options, cells map[string]string) (*Row, error) {
	r := &Row{options: o, cells: map[string]string{}}
	for heading, cell := range cells {
		if _, twice := r.cells[column(heading)]; twice {
			return nil, fmt.Errorf("two columns are called %q", column(heading))
		}
		r.cells[column(heading)] = trimCell(cell)
	}
	r.sunData = r.cells[columnSUNData]
	return r, r.prepare()
}

// Irreversible reports whether the row locks its tag, or gives it a secret.
func (r Row) Irreversible() bool { return r.options.Lock || r.options.Password != nil || r.sun != nil }

// String describes the row's records.
func (r Row) String() string { return describe(r.Message) }

func describe(data []byte) string {
	message, _ := ndef.Parse(data) // It has been checked.
	lines := make([]string, len(message))
	for i, record := range message {
		lines[i] = record.String()
	}
	return strings.Join(lines, "; ")
}

// prepare checks the row, and builds its message.
func (r *Row) prepare() (err error) {
	o := &r.options
	for _, record := range o.Records {
		uses := func(name string) bool {
			_, isColumn := r.cells[name]
			return !isColumn && strings.Contains(record.Value, "{"+name+"}")
		}
		// A single link with no master key is written as it is, for another tool to set up.
		isTemplate := record.Kind == "uri" && uses("mac") && (r.cells != nil || o.Issuer != nil || o.Lock)
		switch isSUN := record.Kind == kindSUN || isTemplate; {
		case (isSUN || record.Kind == kindHex) && len(o.Records) > 1:
			return errors.New("hex or a SUN template is a whole message, so there can be no other record")
		case isSUN:
			return r.prepareSUN(record.Value)
		case record.Kind == kindHex:
			r.Message, err = ParseMessage(record.Value)
			return err
		}
		o.Mirror = o.Mirror || uses("ctr")
	}
	if len(o.Records) == 0 {
		return errNothing
	}
	if r.Message, err = r.build(make([]byte, 7)); err == nil && o.Mirror {
		err = ultralight.CheckMirrors(r.Message)
	}
	return err
}

var errNothing = errors.New("it has nothing to write: fill it in or remove it")

func (r *Row) prepareSUN(text string) error {
	switch o := r.options; {
	case o.Issuer == nil:
		return errors.New("provisioning an NTAG 424 DNA needs a master key")
	case o.Password != nil || o.Mirror:
		return errors.New("an NTAG 424 DNA takes neither a password nor an NTAG21x's mirror")
	}
	text, err := r.fill(text, true, func(name string) (string, bool) {
		return "{" + name + "}", slices.Contains([]string{"picc", "uid", "ctr", "enc", "mac"}, name)
	})
	if err != nil {
		return err
	}
	r.sun = &sun.Setup{Issuer: r.options.Issuer, Data: []byte(r.sunData)}
	if r.sun.Template, err = sun.ParseTemplate(text); err != nil {
		return err
	}
	r.Message, err = ndef.Marshal(ndef.URI(text))
	return cmp.Or(err, r.sun.Check())
}

// build returns the message for a tag.
func (r *Row) build(uid []byte) ([]byte, error) {
	marks := map[string]int{}
	ofTag := func(name string) (string, bool) {
		_, isColumn := r.cells[name]
		switch {
		case r.options.Mirror && (name == "uid" || name == "ctr" && !isColumn):
			mark := ultralight.MarkMirrors("{" + name + "}")
			marks[mark]++
			return mark, true
		case name == "uid":
			r.perTag = true
			return fmt.Sprintf("%X", uid), true
		}
		return "", false
	}
	var contents []ndef.Content
	for _, record := range r.options.Records {
		given := fields{"lang": {r.options.Lang}}
		if record.Kind == "wifi" {
			maps.Copy(given, r.wifi)
		}
		content, err := record.content(given, func(text string, isURI bool) (string, error) {
			if record.Kind == "wifi" && slices.Contains(r.secrets, columnPassword) && column(text) == "{password}" {
				return r.wifi.get(columnPassword), nil
			}
			filled, err := r.fill(text, isURI, ofTag)
			// No report shows a network's key, so a misspelt placeholder would go unnoticed.
			if record.Kind == "wifi" && r.cells != nil && err == nil && text != "" && filled == text && placeholder.FindString(text) == text {
				err = fmt.Errorf("no column is called %s", text)
			}
			return filled, err
		})
		if network, ok := content.(ndef.WiFi); ok && network.Key == "" && network.Auth == 0 {
			r.openNetwork = true
		}
		if err == nil {
			_, err = content.Encode()
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", record.Kind, err)
		}
		contents = append(contents, content)
	}
	message, err := marshal(contents, r.options.Handover)
	for mark, n := range marks {
		if err == nil && bytes.Count(message, []byte(mark)) != n {
			return nil, errors.New("a mirror cannot stand in that place of such a record")
		}
	}
	return message, err
}

// Apply does to a tag all that the row says. If the tag is pulled, it may have
// the message and be open still: a [Run] remembers that, and finishes it.
func (r *Row) Apply(ctx context.Context, v *kernel.Visit) error {
	if err := r.check(ctx, v); err != nil {
		return err
	}
	if err := r.write(ctx, v); err != nil {
		return err
	}
	return r.secure(ctx, v)
}

// check finds what it can of the reasons to refuse a tag, and changes nothing.
func (r *Row) check(ctx context.Context, v *kernel.Visit) error {
	o := r.options
	task := kernel.Task{Expect: kernel.Expectation{Blank: o.Blank, Original: o.Original}, Chip: o.Chip}
	if o.Password != nil {
		task.Action, task.NewKeys = kernel.Protect, o.Password
	}
	return v.Check(ctx, task)
}

func (r *Row) write(ctx context.Context, v *kernel.Visit) (err error) {
	if r.sun != nil {
		return v.Do(ctx, kernel.Task{Action: kernel.Provision, SUN: r.sun})
	}
	o := r.options
	task := kernel.Task{Action: kernel.Write, Message: r.Message, Mirror: o.Mirror, FormatBlank: o.FormatBlank, Chip: o.Chip}
	if r.perTag && len(v.Report.UID) == 0 {
		return fmt.Errorf("%w: it has no UID to put in the message", kernel.ErrUnexpected)
	} else if r.perTag {
		if task.Message, err = r.build(v.Report.UID); err != nil {
			return err
		}
	}
	if err := v.Do(ctx, task); err != nil {
		return err
	}
	// Zeros under an old mirror may be meant for it, but a lock is not risked on that guess.
	if o.Lock && !o.Mirror && !bytes.Equal(task.Message, v.Report.Message) {
		return fmt.Errorf("%w: an earlier mirror covers part of the message: the mirror option turns it off, or puts it at {uid} and {ctr}", tags.ErrVerify)
	}
	return nil
}

// secure locks before it protects, since locking then needs no password.
func (r *Row) secure(ctx context.Context, v *kernel.Visit) (err error) {
	o := r.options
	if o.Lock && r.sun != nil {
		err = r.presentOwnKey(ctx, v)
	}
	if o.Lock && err == nil {
		err = v.Do(ctx, kernel.Task{Action: kernel.Lock, Chip: o.Chip})
	}
	if o.Password != nil && err == nil {
		task := kernel.Task{Action: kernel.Protect, NewKeys: o.Password, Chip: o.Chip}
		if task.ProtectReads, err = protectsReads(ctx, v); err == nil {
			err = v.Do(ctx, task)
		}
	}
	return err
}

// protectsReads reports whether a tag needs its password for reading, which a new
// password must not change.
func protectsReads(ctx context.Context, v *kernel.Visit) (bool, error) {
	processor, err := v.Tap.NDEF()
	tag, isType2 := processor.(*ultralight.Tag)
	if !isType2 {
		return false, err
	}
	config, err := tag.Config(ctx)
	if errors.Is(err, tags.ErrAccess) { // Only read protection hides the configuration.
		return true, nil
	}
	return config.Protected && config.Protection.Reads, err
}

// presentOwnKey opens a tag with the secret that the row gives it.
func (r *Row) presentOwnKey(ctx context.Context, v *kernel.Visit) error {
	keys := r.options.Password
	if r.sun != nil {
		secret := r.sun.Issuer.Keys(v.Report.UID)[0]
		key, _ := desfire.NewKey(desfire.AES, secret[:]) // It has the right size.
		keys = new(kernel.Keyring)
		keys.Add(key)
	}
	again, err := v.Tap.Open(ctx, keys)
	if err != nil {
		return err
	}
	return again.Prove(ctx)
}
