package flow

import (
	"context"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/tlv"
)

// AuthenticateIssuer stores the issuer authentication data of an answer, for the
// CDOL2, and if external says so also sends it by itself (Book 3, 10.9).
func (s *Session) AuthenticateIssuer(ctx context.Context, issuerData []byte, external bool) error {
	data, _ := tlv.FindPath(issuerData, element.IssuerAuthData)
	if len(data) == 0 {
		return nil
	}
	if rule := s.rules.of(element.IssuerAuthData); len(data) < int(rule.min) || len(data) > int(rule.max) {
		s.TVR.Set(emv.IssuerAuthenticationFailed)
		return nil
	}
	s.Set(element.IssuerAuthData, data)
	if !external {
		return nil
	}
	_, status, err := s.Try(ctx, ExternalAuthenticate, data)
	if err != nil {
		return err
	}
	s.TSI.Set(emv.IssuerAuthenticationPerformed)
	if !status.OK() {
		s.TVR.Set(emv.IssuerAuthenticationFailed)
	}
	return nil
}

// The first byte of a script's result. A failure also has the command's number.
const (
	scriptNotPerformed = 0x00
	scriptFailed       = 0x10
	scriptSucceeded    = 0x20
)

// RunScripts sends, in order, the scripts of an answer that have one of the tags
// (Book 3, 10.10).
func (s *Session) RunScripts(ctx context.Context, issuerData []byte, before, after bool) error {
	for it := tlv.NewIterator(issuerData); it.Next(); {
		failed := emv.ScriptFailedBeforeFinalAC
		switch {
		case it.Tag() == element.ScriptBefore && before:
		case it.Tag() == element.ScriptAfter && after:
			failed = emv.ScriptFailedAfterFinalAC
		default:
			continue
		}
		result, err := s.runScript(ctx, it.Value())
		s.TSI.Set(emv.ScriptProcessingPerformed)
		if result[0] != scriptSucceeded {
			s.TVR.Set(failed)
		}
		s.Result.Completion.ScriptResults = append(s.Result.Completion.ScriptResults, result[:]...)
		if err != nil || s.StopAtFailedScript && result[0]&0xF0 == scriptFailed {
			return err
		}
	}
	return nil
}

// runScript sends nothing of a script that is malformed anywhere.
func (s *Session) runScript(ctx context.Context, script []byte) (result [5]byte, err error) {
	commands, wellFormed := 0, true
	it := tlv.NewIterator(script)
	for it.Next() {
		if it.Tag() == element.ScriptID && len(it.Value()) == len(result[1:]) && commands == 0 {
			copy(result[1:], it.Value())
			continue
		}
		_, malformed := apdu.ParseCommand(it.Value())
		wellFormed = wellFormed && it.Tag() == element.ScriptCommand && malformed == nil
		commands++
	}
	if !wellFormed || commands == 0 || it.Err() != nil {
		result[0] = scriptNotPerformed
		return result, nil //nolint:nilerr // The result reports it.
	}
	number := 0
	for it := tlv.NewIterator(script); it.Next(); {
		if it.Tag() != element.ScriptCommand {
			continue
		}
		number++
		result[0] = scriptFailed | byte(min(number, 0x0F))
		_, status, err := apdu.Exchange(ctx, s.Card, nil, it.Value())
		if err != nil {
			return result, Unanswered(ctx, "an issuer script", err)
		}
		s.ScriptStatus = status
		if status.SW1() != apdu.StatusOK.SW1() && !status.Warning() || s.StopAtWarning && !status.OK() {
			return result, nil
		}
	}
	result[0] = scriptSucceeded
	return result, nil
}
