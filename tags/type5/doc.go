// Package type5 is the processor for NFC Forum Type 5 (ISO 15693) tags, such as
// NXP's ICODE, ST's ST25DV and ST25TV, and TI's Tag-it: NDEF, blocks, locks and
// dumps.
//
// It sends the tag's own frames where the reader has a route for them. Otherwise
// it uses the reader's block commands, which reach the first 256 blocks of 4 bytes
// and can neither see nor set a lock. It sends no password, and of the makers' own
// commands only the one that reads an ICODE's signature.
package type5
