//go:build !js

package main

import (
	"fmt"
	"os"
)

func main() {
	fmt.Fprintln(os.Stderr, "tapedge runs in a browser: build it with GOOS=js GOARCH=wasm. On this machine, use 'tapdemo relay'.")
	os.Exit(2)
}
