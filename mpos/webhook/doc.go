// Package webhook posts a merchant's feed of changes to a URL, signed as Standard
// Webhooks specifies, so that any of that standard's libraries can verify them.
//
// A [Sender] keeps its place in the merchant's journal. Changes arrive in order and at
// least once, whatever crashes. One that arrives twice has the same webhook-id.
package webhook
