//go:build 386 || arm || mips || mipsle

package main

import "github.com/tapkern/tapkern/mpos/acquirer"

// openLink fails with the library's reason: a 32-bit build has no ISO 8583 client.
func (*app) openLink(*linkFlags) (l link, err error) {
	l.client, err = acquirer.NewClient("", acquirer.Options{})
	return l, err
}
