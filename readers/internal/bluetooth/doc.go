// Package bluetooth is what the two Bluetooth drivers share. A [Bridge] makes
// PC/SC-style ports of a model's [Protocol], so that everything above the ports
// is the same on USB and on Bluetooth. A [Reader] has the methods that both models
// have. Beside them are the chaining of long APDUs and the cipher.
package bluetooth
