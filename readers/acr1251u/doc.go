// Package acr1251u drives the ACS ACR1251U-A1, a USB reader with an antenna, a
// SAM socket and NFC peer-to-peer, by its manual (API V1.00).
//
//	ISO 14443-4, Type A and B   APDUs; DESFire frames are wrapped in APDUs
//	MIFARE Classic              blocks, keys and value blocks
//	Type 2                      READ and WRITE; other native commands if the firmware has a route
//	FeliCa                      native frames
//	Topaz                       detected only
//	Peer-to-peer                NDEF messages, through [Reader.Target] and [Reader.Initiator]
//
// The manual gives no route for Type 2's other commands. The first of them finds
// out whether the firmware has transparent sessions or takes bare frames; with
// neither, they return a [readers.UnsupportedError], as Topaz's do. Nothing here
// was tested on hardware.
package acr1251u
