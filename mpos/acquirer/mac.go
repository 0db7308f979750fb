//go:build !(386 || arm || mips || mipsle)

package acquirer

import (
	"context"
	"errors"
	"fmt"

	"github.com/moov-io/iso8583"

	"github.com/tapkern/tapkern/mpos/acquirer/keys"
)

// The MAC is a message's last field, and covers all before it from the type on.
// Network management goes without, since it is what brings the keys.
const (
	fieldMAC       = 64
	fieldSecondMAC = 128 // if there is a second bitmap
	macSize        = 8
)

func (d Dialect) wantsMAC(m *iso8583.Message) bool {
	return d.MAC != keys.MAC{} && !keyOf(m).isNetwork()
}

// covered returns what the MAC in a field of a packed message covers.
func covered(m *iso8583.Message, id int, packed []byte) ([]byte, error) {
	last, err := m.GetField(id).Pack()
	if err != nil {
		return nil, err
	}
	return packed[:max(0, len(packed)-len(last))], nil
}

// sign adds the MAC, if the dialect wants one.
func (c *Client) sign(ctx context.Context, out *outgoing) error {
	d, m, id := c.options.Dialect, out.message, fieldMAC
	if !d.wantsMAC(m) {
		return nil
	}
	for present := range m.GetFields() {
		if present > fieldMAC {
			id = fieldSecondMAC
		}
	}
	field := make([]byte, macSize)
	if err := m.BinaryField(id, field); err != nil { // Its bit is set before the MAC is made.
		return err
	}
	data, err := pack(m)
	if err == nil {
		data, err = covered(m, id, data)
	}
	if err != nil {
		return err
	}
	sum, err := c.options.Keys.Sign(ctx, d.MAC, data)
	if err != nil {
		return fmt.Errorf("making the MAC: %w", err)
	}
	copy(field[:d.MACSize], sum)
	if err := m.BinaryField(id, field); err != nil {
		return err
	}
	out.frame, err = d.frame(out.header, m)
	return err
}

// verify checks the MAC, if the dialect wants one.
func (c *Client) verify(ctx context.Context, in incoming) error {
	d, m, id := c.options.Dialect, in.message, fieldSecondMAC
	if !d.wantsMAC(m) {
		return nil
	}
	if m.GetField(id) == nil {
		id = fieldMAC
	}
	sum, _ := m.GetBytes(id)
	if len(sum) < d.MACSize {
		return fmt.Errorf("the host's message, with response code %.8q, has no MAC: %w", get(m, fieldResponseCode), keys.ErrBadMAC)
	}
	data, err := covered(m, id, in.packed)
	if err == nil {
		err = c.options.Keys.Verify(ctx, d.MAC, data, sum[:d.MACSize])
	}
	if err != nil {
		return fmt.Errorf("checking the host's MAC: %w", err)
	}
	return nil
}

func (o Options) checkMAC() error {
	switch d := o.Dialect; {
	case d.MAC == keys.MAC{}:
	case o.Keys == nil:
		return errors.New("acquirer: a dialect with a MAC needs Keys")
	case d.MACSize < 4 || d.MACSize > macSize:
		return fmt.Errorf("acquirer: MACSize is 4 to %d bytes, not %d", macSize, d.MACSize)
	case d.Spec.Fields[fieldMAC] == nil || d.Spec.Fields[fieldSecondMAC] == nil:
		return errors.New("acquirer: the message spec lacks field 64 or 128, for the MAC")
	}
	return nil
}
