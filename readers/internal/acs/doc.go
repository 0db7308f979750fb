// Package acs is what the PC/SC-style drivers share: slots and cards over
// [readers.Ports], the storage-card pseudo-APDUs, PC/SC part 3's transparent
// sessions and the E0 escape envelope, steered by a model's [Profile].
//
// A [Core] has the commands of every model. A driver embeds it through an
// interface that lists only its own model's, and adds what no other model has.
package acs
