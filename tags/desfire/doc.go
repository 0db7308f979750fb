// Package desfire is the processor for MIFARE DESFire and NTAG 424 DNA:
// applications, keys, and data, value and record files, with DES, 3DES and AES
// sessions in plain, MAC and enciphered modes.
//
// Its [Tag] serves NDEF on any Type 4 tag, as package type4 does, and adds what
// only the chip's own commands can do: creating the NDEF application on a
// DESFire, and locking it there and on an NTAG 424 DNA. Package sun verifies the
// URLs that the latter signs.
package desfire
