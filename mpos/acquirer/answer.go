//go:build !(386 || arm || mips || mipsle)

package acquirer

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/moov-io/iso8583"

	"github.com/tapkern/tapkern/internal/safetext"
)

const (
	partial   = "10"
	duplicate = "94"
)

// The response codes that mean more than a decline.
var (
	approvals = []string{"00", "08", "11"}
	// Money may have moved, but not as asked: in progress, partial, late, or
	// approved in a way that answers no payment request.
	undecided = []string{"09", partial, "16", "32", "68", "85", "87", "Y1", "Y2", "Y3"}
	// The host has nothing to undo, or has seen the message before.
	reversalAcknowledgements = []string{"00", "21", "25", duplicate}
	adviceAcknowledgements   = []string{"00", duplicate}
	// The host has undone nothing: it finds the reversal invalid, takes no action,
	// or does not find the payment.
	nothingUndone = []string{"12", "21", "25"}
)

// decode is the default of [Dialect].Decode.
func decode(m *iso8583.Message, r *Request) (Response, error) {
	response := Response{AuthorizationCode: reference(m, fieldAuthorization), RRN: reference(m, fieldRRN)}
	response.ICCData, _ = m.GetBytes(fieldICCData)
	if quoted := privateOf(m)[tagReference]; safetext.IsASCII(quoted) {
		response.Reference = quoted
	}
	code := get(m, fieldResponseCode)
	if !isCode(code) {
		return response, fmt.Errorf("response code %.8q is garbled, or not of this dialect", code)
	}
	response.Code = code
	switch key := keyOf(m); {
	case key.class == '4':
		response.Approved = slices.Contains(reversalAcknowledgements, code)
	case key.function == '2':
		response.Approved = slices.Contains(adviceAcknowledgements, code)
	case key.class == '5': // A host may give its verdict in field 66: 1 balanced, 2 not, 3 error.
		verdict := get(m, fieldSettlementCode)
		if verdict == "2" && code == "00" {
			response.Code = outOfBalance
		}
		response.Approved = code == "00" && (verdict == "" || verdict == "1")
	case code == partial && r.AllowPartial:
		amount, err := strconv.ParseInt(get(m, fieldAmount), 10, 64)
		if err != nil || amount <= 0 {
			return response, fmt.Errorf("the host approved in part, but for the amount %q", get(m, fieldAmount))
		}
		response.Approved, response.ApprovedAmount = true, amount
		return response, checkApproval(m, amount, r.Currency)
	case slices.Contains(undecided, code):
		return response, fmt.Errorf("response code %q is neither an approval in full nor a decline", code)
	case slices.Contains(approvals, code):
		response.Approved = true
		return response, checkApproval(m, r.Amount, r.Currency)
	case code != duplicate && isAuthorization(get(m, fieldAuthorization)):
		// One flipped bit turns 00 into 01, 02, 04, 20, 40 or 80.
		return response, fmt.Errorf("the host declined with response code %q, yet gave an authorisation code", code)
	}
	return response, nil
}

// isCode reports whether s has the shape of a response code: two digits or capital
// letters. No scheme is known to use 0 and a letter, which is more likely a damaged 00.
func isCode(s string) bool {
	const numerals, capitals = "0123456789", "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
	return len(s) == 2 && strings.Trim(s, numerals+capitals) == "" && (s[0] != '0' || s[1] <= '9')
}

// isAuthorization tells an authorisation code from the zeros with which some hosts
// fill the field in a decline.
func isAuthorization(code string) bool { return strings.Trim(code, "0 ") != "" }

// reference returns a field that later messages quote, or nothing if it is garbled.
func reference(m *iso8583.Message, id int) string {
	s, _ := m.GetString(id)
	if !safetext.IsASCII(s) {
		return ""
	}
	return strings.TrimRight(s, " ")
}

func privateOf(m *iso8583.Message) private {
	s, _ := m.GetString(fieldPrivate)
	return parsePrivate(s)
}

// checkApproval refuses an approval of something else than was asked for, and one
// that no later message could name.
func checkApproval(m *iso8583.Message, amount int64, currency int) error {
	if text := get(m, fieldAmount); text != "" {
		if theirs, err := strconv.ParseInt(text, 10, 64); err != nil || theirs != amount {
			return fmt.Errorf("the host approved the amount %q, not %d", text, amount)
		}
	}
	if theirs, err := strconv.Atoi(get(m, fieldCurrency)); err == nil && theirs != currency { // It may be in letters.
		return fmt.Errorf("the host approved in the currency %03d, not %03d", theirs, currency)
	}
	for _, id := range []int{fieldRRN, fieldAuthorization} {
		if !safetext.IsASCII(get(m, id)) {
			return fmt.Errorf("field %d of the approval is garbled", id)
		}
	}
	return nil
}

// checkDecision finds the doubt that no dialect can remove. "Duplicate" is no
// decline: the link may have doubled the request, and the host booked the first.
func checkDecision(response Response, r *Request) error {
	switch part := response.ApprovedAmount; {
	case !response.Approved && response.Code == duplicate:
		return fmt.Errorf("response code %q says that the host has had the request before, and may have booked it", duplicate)
	case part != 0 && (!r.AllowPartial || part < 0 || part >= r.Amount):
		return fmt.Errorf("the host approved %d as a part of %d, which the request does not allow", part, r.Amount)
	}
	return nil
}

func refusal(what string, response Response) error {
	return fmt.Errorf("the %s got response code %q: %w", what, response.Code, ErrRefused)
}

// checkReversal returns nil if the answer to a reversal means that no charge stands.
func checkReversal(response Response, r *Request) error {
	booked := r.isBooked()
	switch {
	case booked && slices.Contains(nothingUndone, response.Code):
		err := fmt.Errorf("%w, and %w", refusal("reversal", response), ErrNotUndone)
		if r.Repeat {
			err = fmt.Errorf("%w unless an earlier try undid it", err)
		}
		return err
	case !response.Approved, booked && response.Code == duplicate && !r.Repeat:
		return refusal("reversal", response)
	}
	return nil
}

// isBooked reports whether a host that denies the payment contradicts itself. A
// caller may leave Booked unset, so the rest of the request is weighed too.
func (r *Request) isBooked() bool {
	switch {
	case r.Booked:
		return true
	case r.approvedOffline(): // Its advice may never have arrived.
		return false
	case r.Reason == Voided, r.Reason == CardDeclined, r.ResponseCode == duplicate:
		return true
	}
	// The Original's authorisation code says nothing of the step that follows it.
	return isAuthorization(r.AuthorizationCode) && (r.Original == nil || r.AuthorizationCode != r.Original.AuthorizationCode)
}
