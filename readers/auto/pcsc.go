package auto

import (
	"context"
	"errors"
	"fmt"
	"runtime"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/pcsc"
)

// List returns the slots of the attached PC/SC readers, each reader's together.
// It talks to none of them. With none attached, the error wraps
// [readers.ErrNoReader] and says what to check.
func List(ctx context.Context) ([]Entry, error) {
	names, err := pcsc.List(ctx)
	if err != nil {
		return nil, err
	}
	var entries []Entry
	for _, d := range groupSlots(names, runtime.GOOS) {
		for _, s := range d {
			entries = append(entries, Entry{Address: "pcsc:" + s.name, Name: s.name, Model: s.model.Name, Slot: s.kind, SlotKnown: s.known})
		}
	}
	return entries, nil
}

func openPCSC(ctx context.Context, part string, o Options) (readers.Reader, error) {
	names, err := pcsc.List(ctx)
	if err != nil {
		return nil, err
	}
	slots := choose(groupSlots(names, runtime.GOOS), part)
	if slots == nil {
		return nil, fmt.Errorf("%w with %q in its name: PC/SC has %q", readers.ErrNoReader, part, names)
	}

	var ports [3]readers.Port // by kind
	fail := func(err error) (readers.Reader, error) {
		for _, port := range ports {
			if port != nil {
				err = errors.Join(err, port.Close())
			}
		}
		return nil, err
	}
	for _, s := range slots {
		options := pcsc.Options{Timeout: o.Timeout}
		if s.kind != readers.PICC {
			options.Protocol = o.Protocol
		}
		port, err := pcsc.Open(ctx, s.name, options)
		if err != nil {
			return fail(err)
		}
		ports[s.kind] = port
	}
	reader, err := slots[0].model.New(readers.Ports{PICC: ports[readers.PICC], ICC: ports[readers.ICC], SAM: ports[readers.SAM]})
	if err != nil {
		return fail(err)
	}
	return reader, nil
}
