// Package acr1281u drives the ACS ACR1281U-C1, a USB reader with an antenna, a
// contact slot and a SAM socket, by its manual.
//
//	ISO 14443-4, Type A and B   APDUs, extended ones too
//	DESFire                     wrapped APDUs, or native frames through Transceive
//	MIFARE Classic              blocks, keys and value blocks
//	Type 2                      native commands, but for those other than WRITE that a bare ACK answers
//	FeliCa, Topaz               not detected
//	Contact cards               APDUs; memory cards through package tags/memcard
//
// The manual gives no route for Type 2's other commands, but a real unit takes
// them under FF 00 00 00. The first of them tries that, then a transparent session
// and then a PN532 command; with none, they return a [readers.UnsupportedError].
//
// A DESFire card keeps to the mode of its first command. Transceive on a fresh
// card chooses native mode, in which Transmit fails until Reselect; after an
// APDU, Transceive wraps its frames.
//
// From the factory, a card in the contact slot switches the antenna off: see
// [Reader.SetExclusiveMode]. Nothing here was tested on hardware.
package acr1281u
