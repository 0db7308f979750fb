package keys_test

import (
	"bytes"
	"context"
	"fmt"

	"github.com/tapkern/tapkern/mpos/acquirer/keys"
)

// A host wraps a MAC key under the master key, and a terminal's store takes it.
func Example() {
	master, _ := keys.New(keys.AES, bytes.Repeat([]byte{1}, 32))
	working, _ := keys.New(keys.AES, bytes.Repeat([]byte{2}, 16))
	header := keys.Header{Version: 'D', Usage: string(keys.CMAC), Mode: 'C', KeyVersion: "00", Exportability: 'N'}
	block, _ := keys.Wrap(master, header, working)
	fmt.Println(block[:16], working)

	store, _ := keys.NewMemory(master, keys.MemoryOptions{})
	ctx, mac := context.Background(), keys.MAC{Algorithm: keys.CMAC}
	fmt.Println(store.Import(ctx, keys.Wrapped{Use: keys.ForMAC, Block: block, CheckValue: working.CheckValue()}))
	sum, _ := mac.Sum(working, []byte("0210"))
	fmt.Println(store.Verify(ctx, mac, []byte("0210"), sum[:8]))
	fmt.Println(store.Verify(ctx, mac, []byte("0410"), sum[:8]))
	// Output:
	// D0144M6AC00N0000 ********
	// <nil>
	// <nil>
	// keys: the MAC is wrong
}
