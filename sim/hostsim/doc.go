// Package hostsim is an acquirer's ISO 8583 host on loopback, with the issuer of
// package emvsim's cards behind it. It verifies cryptograms and PINs, keeps
// balances, holds and totals, and on request delays, drops, doubles or garbles
// messages.
//
// It speaks both dialects of package acquirer, with a codec of its own, and can
// demand a sign-on and MACs under working keys.
package hostsim
