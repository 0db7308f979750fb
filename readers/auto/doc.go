// Package auto opens a reader by address, and picks its driver and its slots.
//
//	pcsc:                  the first attached reader, a contactless one if there is one
//	pcsc:acr1281           the reader with that in its name or model, in any letter case
//	pcsc:icc               the first contact slot; likewise picc and sam
//	serial:/dev/ttyUSB0    an ACR122L on that port
//	ble:                   the ACR1255U-J1 or AMR220-C1 in range, if there is only one
//	ble:J1-000016          the one with that in its name, or with that address
//
// [Open] returns the driver's own type as a [readers.Reader], so a type
// assertion reaches the rest of a model's commands. [List] and [Scan] tell what
// there is to open, and [Register] adds a model of your own. [Keep] opens a reader
// again whenever it is lost.
package auto
