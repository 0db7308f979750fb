package felica

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
)

// liteBlocks lists what a plain read can get of a Lite-S. A Lite lacks the last three.
var liteBlocks = [...]int{
	0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14,
	0x80, 0x81, 0x82, 0x83, 0x84, 0x85, 0x86, 0x87, 0x88, 0x90, 0x92, 0xA0,
}

// Dump reads every system's services, and the blocks of those that need no key.
// It counts progress in blocks. A block that the card refuses is left out; so
// is a Lite's card key, which reads as zeros whatever it is.
func (t *Tag) Dump(ctx context.Context, progress dump.Progress) (*dump.Image, error) {
	first, err := t.Poll(ctx, AnySystem)
	if err != nil {
		return nil, err
	}
	d := dumper{Tag: t, progress: progress}
	img := &dump.Image{Family: tags.FamilyFeliCa, Product: tags.FeliCaStandard, UID: first.IDm[:], PMm: first.PMm}
	if first.Code == LiteSystem {
		err = d.lite(ctx, img)
	} else {
		err = d.standard(ctx, img, first.Code)
	}
	if err != nil {
		return nil, err
	}
	return img, nil
}

type dumper struct {
	*Tag
	progress dump.Progress
	done     int
}

// block adds a block to s, and reports whether the card gave it.
func (d *dumper) block(ctx context.Context, s *dump.Service, number int) (bool, error) {
	data, err := d.read(ctx, s.Code, number, 1)
	if isStatus(err) {
		return false, nil
	}
	if err == nil {
		s.Blocks = append(s.Blocks, dump.Block{Number: uint16(number), Data: dump.MemoryOf(data)})
	}
	return err == nil, err
}

func (d *dumper) lite(ctx context.Context, img *dump.Image) error {
	const cardKey = 0x87
	numbers := liteBlocks[:]
	if img.Product = tags.FeliCaLiteS; tags.ClassifyFeliCa(img.PMm[1]).Product == tags.FeliCaLite {
		img.Product, numbers = tags.FeliCaLite, numbers[:len(numbers)-3]
	}
	s := dump.Service{Code: ReadOnlyService}
	for i, number := range numbers {
		if number != cardKey {
			if _, err := d.block(ctx, &s, number); err != nil {
				return err
			}
		}
		d.progress.Report(i+1, len(numbers))
	}
	img.Systems = []dump.System{{Code: LiteSystem, Services: []dump.Service{s}}}
	return nil
}

// systemCodes is Systems, or the first system alone on a card that lacks the command.
func (t *Tag) systemCodes(ctx context.Context, first uint16) ([]uint16, error) {
	const maxSystems = 16
	codes, err := t.Systems(ctx)
	switch {
	case errors.Is(err, readers.ErrRefused):
		return []uint16{first}, nil
	case len(codes) > maxSystems:
		return nil, fmt.Errorf("%w: %d systems are past the limit of %d", tags.ErrCorrupt, len(codes), maxSystems)
	}
	return codes, err
}

// serviceCodes polls a system, and lists its services if it will.
func (t *Tag) serviceCodes(ctx context.Context, system uint16) (codes []uint16, err error) {
	if _, err = t.Poll(ctx, system); err == nil {
		codes, err = t.Services(ctx)
	}
	switch {
	case !errors.Is(err, readers.ErrRefused):
		return codes, err
	case t.inNDEF: // A Type 3 tag need not list its services.
		return []uint16{ReadWriteService, ReadOnlyService}, nil
	}
	return nil, nil
}

func (d *dumper) standard(ctx context.Context, img *dump.Image, first uint16) error {
	codes, err := d.systemCodes(ctx, first)
	if err != nil {
		return err
	}
	for _, code := range codes {
		services, err := d.services(ctx, code)
		if err != nil {
			return err
		}
		img.Systems = append(img.Systems, dump.System{Code: code, Services: services})
	}
	d.progress.Report(d.done, d.done)
	return nil
}

func (d *dumper) services(ctx context.Context, system uint16) (services []dump.Service, err error) {
	const maxBlocks = 0x10000
	codes, err := d.serviceCodes(ctx, system)
	if err != nil {
		return nil, err
	}
	for _, code := range codes {
		s := dump.Service{Code: code}
		shared := slices.ContainsFunc(services, func(o dump.Service) bool { return o.Code>>6 == code>>6 && len(o.Blocks) > 0 })
		for more := code&1 != 0 && !shared; more && len(s.Blocks) < maxBlocks; {
			if d.done > maxBlocks {
				return nil, fmt.Errorf("%w: the card is past the limit of %d blocks", tags.ErrCorrupt, maxBlocks)
			}
			if more, err = d.block(ctx, &s, len(s.Blocks)); err != nil {
				return nil, err
			}
			if more {
				d.done++
				d.progress.Report(d.done, d.done+1)
			}
		}
		services = append(services, s)
	}
	return services, nil
}
