// Package dnalock gives package kernel a call of package desfire that is no part
// of the API.
package dnalock

import "context"

// ReadAndLock makes a *desfire.Tag read-only and returns its message, without
// spending a tap of an NTAG 424 DNA that mirrors a SUN message. The message is not
// known if such a tag is locked already. Package desfire sets the variable.
var ReadAndLock func(ctx context.Context, tag any) (message []byte, known bool, err error)
