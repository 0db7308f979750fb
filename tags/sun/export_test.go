package sun

import "github.com/tapkern/tapkern/internal/cmac"

// Layout is the file and the mirror's settings that a template gives.
func (t *Template) Layout() (file, mirror []byte, err error) { return t.layout(nil) }

func LRPEval(key Key, n int, input []byte) [16]byte { return newLRP(key).eval(n, input) }

func LRPSum(key Key, message []byte) []byte { return cmac.Sum(newLRP(key), nil, message) }

func LRPDecipher(key Key, n int, counter, data []byte) []byte {
	return newLRP(key).decipher(n, counter, data)
}
