package server

import (
	"encoding/json"
	"fmt"
	"sync"

	"github.com/tapkern/tapkern/mpos"
)

// currenciesModule is the page's currencies.js, so that its keypad allows the
// decimals that the service does.
var currenciesModule = sync.OnceValues(func() ([]byte, error) {
	list, err := json.Marshal(mpos.Currencies())
	return fmt.Appendf(nil, "export const currencies = %s;\n", list), err
})
