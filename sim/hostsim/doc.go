// Package hostsim is an acquirer's ISO 8583 host on loopback, with the issuer of
// package emvsim's cards behind it. It verifies cryptograms and PINs, keeps
// balances, and on request delays, drops, doubles or garbles messages.
//
// It speaks the default dialect of package acquirer, with a codec of its own.
package hostsim
