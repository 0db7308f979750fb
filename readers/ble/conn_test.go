package ble

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/readers"
)

func TestUnreadLimit(t *testing.T) {
	in := newInbox()
	in.put(make([]byte, maxUnread))
	require.NoError(t, in.err())
	in.put([]byte{1})
	require.ErrorIs(t, in.err(), readers.ErrDisconnected)
	require.ErrorContains(t, in.err(), "1 MiB")
}

// A deafPeripheral never acknowledges a write.
type deafPeripheral struct{ peripheral }

func (deafPeripheral) write(ctx context.Context, _ []byte) error {
	<-ctx.Done()
	return ctx.Err()
}

func TestWriteHasADeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := &Conn{peripheral: deafPeripheral{}, in: newInbox()}
		start := time.Now()
		_, err := c.Write([]byte{1})
		require.ErrorIs(t, err, readers.ErrTimeout)
		assert.Equal(t, callTimeout, time.Since(start))
	})
}

func TestOnWindowsAServiceMatchesByItsFirstHalf(t *testing.T) {
	const service = "01A50001-BA65-489A-B49C-4FF986E262EF"
	sighting := func(garbage string) Device {
		return Device{Address: "a", Services: []string{"01a50001-ba65-489a-" + garbage}}
	}
	d, _ := merge(Device{}, sighting("a0c1-0b00c0000000"), "windows")
	assert.True(t, d.Advertises(service))
	assert.False(t, d.Advertises("01A50002-BA65-489A-B49C-4FF986E262EF"))
	_, news := merge(d, sighting("1234-567812345678"), "windows")
	assert.False(t, news, "other garbage is no other service")

	d, _ = merge(Device{}, sighting("a0c1-0b00c0000000"), "linux")
	assert.False(t, d.Advertises(service))
}
