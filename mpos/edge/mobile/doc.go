// Package mobile is package edge in the few types that gomobile can bind for Android
// and iOS:
//
//	gomobile bind -target android github.com/tapkern/tapkern/mpos/edge/mobile
//
// The app holds the Bluetooth link or the phone's own NFC, and this package does the
// rest. It is tested on emulated readers, and has not run on a phone.
package mobile
