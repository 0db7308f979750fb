package emvsim

import (
	"bytes"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/tlv"
)

const (
	namePPSE = "2PAY.SYS.DDF01"
	namePSE  = "1PAY.SYS.DDF01"
	sfiPSE   = 1
)

func (c *Card) deselect() { c.directory, c.selected, c.tx = false, -1, transaction{} }

func (c *Card) selectFile(command apdu.Command) ([]byte, apdu.Status) {
	const byName, first, next = 0x04, 0x00, 0x02
	switch {
	case c.state.CardBlocked:
		return nil, apdu.StatusFunctionNotSupported
	case command.P1 != byName, command.P2 != first && command.P2 != next:
		return nil, apdu.StatusIncorrectP1P2
	}
	from := 0
	if command.P2 == next {
		from = c.selected + 1
	}
	c.deselect()
	switch name := string(command.Data); {
	case c.config.NoDirectory, command.P2 == next:
	case name == namePSE && c.form == formContact:
		c.directory = true
		return fci(command.Data, tlv.Append(nil, tagSFI, []byte{sfiPSE})), apdu.StatusOK
	case name == namePPSE && c.form != formContact:
		var entries []byte
		for _, a := range c.config.Applications {
			entries = append(entries, c.directoryEntry(a)...)
		}
		return fci(command.Data, tlv.Append(nil, tagDiscretionary, entries)), apdu.StatusOK
	}
	for i := from; i < len(c.config.Applications); i++ {
		a := c.config.Applications[i]
		if len(command.Data) < 5 || !bytes.HasPrefix(a.AID, command.Data) {
			continue
		}
		c.selected = i
		if a.Blocked || c.state.ApplicationBlocked {
			return c.applicationFCI(a), apdu.StatusFileDeactivated
		}
		return c.applicationFCI(a), apdu.StatusOK
	}
	return nil, apdu.StatusFileNotFound
}

func fci(name, proprietary []byte) []byte {
	return tlv.Append(nil, tagFCI, tlv.Append(tlv.Append(nil, tagDFName, name), tagProprietary, proprietary))
}

// describe appends an application's label and priority.
func (c *Card) describe(dst []byte, a Application) []byte {
	var priority []byte
	if a.Confirm {
		priority = []byte{0x80 | byte(a.Priority)}
	} else if a.Priority != 0 {
		priority = []byte{byte(a.Priority)}
	}
	return c.put(c.put(dst, tagLabel, []byte(a.Label)), tagPriority, priority)
}

func (c *Card) directoryEntry(a Application) []byte {
	entry := c.describe(tlv.Append(nil, tagAID, a.AID), a)
	if c.form != formContact {
		entry = c.put(entry, tagKernelID, []byte{c.scheme.kernel})
	}
	return tlv.Append(nil, tagDirectoryEntry, entry)
}

func (c *Card) applicationFCI(a Application) []byte {
	proprietary := c.describe(nil, a)
	for _, tag := range fciTags {
		if tag != tagLabel && tag != tagPriority {
			proprietary = c.put(proprietary, tag, c.data[tag])
		}
	}
	if extra := c.put(nil, tagCapabilities, nil); extra != nil {
		proprietary = tlv.Append(proprietary, tagDiscretionary, extra)
	}
	return fci(a.AID, proprietary)
}

func (c *Card) readRecord(command apdu.Command) ([]byte, apdu.Status) {
	const byNumber = 0x04
	sfi, index := int(command.P2>>3), int(command.P1)-1
	switch {
	case command.P2&0x07 != byNumber || index < 0:
		return nil, apdu.StatusIncorrectP1P2
	case c.directory && sfi == sfiPSE && index < len(c.config.Applications):
		return tlv.Append(nil, tagRecord, c.directoryEntry(c.config.Applications[index])), apdu.StatusOK
	case c.directory && sfi == sfiPSE:
		return nil, apdu.StatusRecordNotFound
	case c.selected < 0:
		return nil, apdu.StatusConditionsNotSatisfied
	}
	c.layOut()
	switch {
	case sfi >= len(c.files) || c.files[sfi] == nil:
		return nil, apdu.StatusFileNotFound
	case index >= len(c.files[sfi]):
		return nil, apdu.StatusRecordNotFound
	}
	record := bytes.Clone(c.files[sfi][index])
	if c.tx.cardAuthData != nil && sfi == sfiKeys && index == len(c.files[sfi])-1 {
		record = c.put(record, tagCardAuthData, c.tx.cardAuthData)
	}
	return tlv.Append(nil, tagRecord, record), apdu.StatusOK
}

func (c *Card) getData(command apdu.Command) ([]byte, apdu.Status) {
	if c.selected < 0 {
		return nil, apdu.StatusConditionsNotSatisfied
	}
	var data []byte
	switch tag := tlv.Tag(command.P1)<<8 | tlv.Tag(command.P2); tag {
	case tagATC:
		data = c.put(nil, tag, counterBytes(c.state.ATC))
	case tagLastOnlineATC:
		data = c.put(nil, tag, counterBytes(c.lastOnline))
	case tagPINTries:
		data = c.put(nil, tag, []byte{byte(c.state.PINTries)})
	}
	if data == nil {
		return nil, apdu.StatusDataNotFound
	}
	return data, apdu.StatusOK
}
