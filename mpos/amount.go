package mpos

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/bojanz/currency"

	"github.com/tapkern/tapkern/internal/carddata"
)

// maxMinor is the most that the 12 digits of an EMV or ISO 8583 amount hold.
const maxMinor = 999_999_999_999

// An Amount is an exact sum of money.
type Amount struct {
	Minor    int64  `json:"minor"`    // in the currency's smallest unit: 1234 is EUR 12.34, JPY 1234 or KWD 1.234
	Currency string `json:"currency"` // an ISO 4217 code in upper case, such as "EUR"
}

// ParseAmount reads a number such as "12.34" or "12,34", and a currency code in
// either case. It refuses a sign, thousands separators, more decimals than the
// currency has, and a comma that could be either kind of separator.
func ParseAmount(number, currencyCode string) (Amount, error) {
	a := Amount{Currency: strings.ToUpper(strings.TrimSpace(currencyCode))}
	_, exponent, err := a.iso4217()
	if err != nil {
		return Amount{}, err
	}
	refuse := func(why string) (Amount, error) {
		return Amount{}, fmt.Errorf("%w: the amount %q %s", ErrInvalid, number, why)
	}
	text := strings.TrimSpace(number)
	whole, fraction, separated := strings.Cut(strings.Replace(text, ",", ".", 1), ".")
	switch {
	case strings.HasPrefix(text, "-"):
		return refuse("is negative: to give money back, make a refund")
	case strings.Count(text, ".")+strings.Count(text, ",") > 1:
		return refuse("is ambiguous: write it with no thousands separator")
	case !carddata.IsDigits(whole) || separated && !carddata.IsDigits(fraction):
		return refuse("is not a number such as 12.34")
	case len(fraction) > exponent:
		return refuse(fmt.Sprintf("is too precise, or has a thousands separator: %s has %d decimals", a.Currency, exponent))
	case len(fraction) == 3 && len(whole) <= 3 && whole[0] != '0' && strings.Contains(text, ","):
		return refuse(fmt.Sprintf("is ambiguous: write %s.%s or %[1]s%[2]s", whole, fraction))
	}
	a.Minor, err = strconv.ParseInt(whole+fraction+strings.Repeat("0", exponent-len(fraction)), 10, 64)
	if err != nil || a.Minor > maxMinor {
		return refuse("is too large: the limit is 12 digits")
	}
	return a, nil
}

// Number returns the amount with its currency's decimals, such as "12.34".
func (a Amount) Number() string {
	_, exponent, _ := a.iso4217()
	digits, negative := strings.CutPrefix(strconv.FormatInt(a.Minor, 10), "-")
	if exponent > 0 {
		digits = strings.Repeat("0", max(0, exponent+1-len(digits))) + digits
		digits = digits[:len(digits)-exponent] + "." + digits[len(digits)-exponent:]
	}
	if negative {
		return "-" + digits
	}
	return digits
}

// String returns the number and the currency, such as "12.34 EUR".
func (a Amount) String() string { return a.Number() + " " + a.Currency }

// iso4217 returns the currency's number and its count of decimals.
func (a Amount) iso4217() (code, exponent int, err error) {
	numeric, _ := currency.GetNumericCode(a.Currency)
	digits, _ := currency.GetDigits(a.Currency)
	if code, _ = strconv.Atoi(numeric); code == 0 {
		return 0, 0, fmt.Errorf("%w: %q is not an ISO 4217 currency code, such as EUR", ErrInvalid, a.Currency)
	}
	return code, int(digits), nil
}

// check refuses an amount that cannot be charged.
func (a Amount) check() error {
	if _, _, err := a.iso4217(); err != nil {
		return err
	}
	if a.Minor <= 0 || a.Minor > maxMinor {
		return fmt.Errorf("%w: the amount %v must be above zero, and have at most 12 digits", ErrInvalid, a)
	}
	return nil
}
