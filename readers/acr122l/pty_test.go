//go:build linux || darwin

package acr122l_test

import (
	"io"
	"testing"

	"github.com/creack/pty"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr122l"
	"github.com/tapkern/tapkern/readers/serial"
	"github.com/tapkern/tapkern/sim/readersim"
)

func TestOverAPseudoTerminal(t *testing.T) {
	master, slave, err := pty.Open()
	if err != nil {
		testenv.Missing(t, "there are no pseudo-terminals: "+err.Error())
	}
	defer slave.Close()
	port, err := serial.Open(slave.Name())
	require.NoError(t, err)

	ctx, device := t.Context(), readersim.NewACR122L()
	line := device.Serial()
	go func() { _, _ = io.Copy(master, line) }()
	go func() {
		_, _ = io.Copy(line, master)
		_ = master.Close() // The adapter has been pulled.
	}()
	r, err := acr122l.Open(ctx, port)
	require.NoError(t, err)
	defer func() { require.NoError(t, r.Close()) }()
	require.Equal(t, slave.Name(), r.Info().Name)

	// This has the bytes that a terminal would translate or take for flow control.
	command := append(sizedAPDU(0, 600), 0xFF, 0xFF, 0)
	device.Field(readers.PICC).Place(echo(isoCard))
	card := must(r.WaitCard(ctx))
	require.Equal(t, echoed(command), must(card.Transmit(ctx, nil, command)))
	require.NoError(t, r.SetBaudRate(ctx, 9600))
	require.NoError(t, r.ShowText(ctx, "9600 baud"))
	require.Equal(t, []any{9600, "9600 baud"}, []any{device.BaudRate(), device.LCD().Rows[0]})

	device.Unplug()
	_, err = card.Transmit(ctx, nil, command)
	require.ErrorIs(t, err, readers.ErrDisconnected)
}
