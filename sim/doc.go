// Package sim runs the whole library with no hardware, for its own tests and for
// yours. [Open] puts the real driver of a model on a byte-level emulator, and
// [NewCard] and [LoadCard] make virtual cards to place on it. [EmulatePN532]
// and [EmulatePCSC] offer a virtual reader to other programs, in any language.
//
// The packages below offer finer control: readersim has the emulators, tagsim,
// memsim and emvsim the cards, and hostsim an acquirer.
package sim
