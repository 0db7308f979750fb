package element

var tvrBits = []Bits{
	{
		"offline data authentication not performed", "SDA failed", "ICC data missing", "card on the exception file",
		"DDA failed", "CDA failed", "SDA selected",
	},
	{
		"card and terminal have different application versions", "application expired", "application not yet effective",
		"service not allowed for this card", "new card",
	},
	{
		"cardholder verification failed", "unrecognised CVM", "PIN try limit exceeded", "PIN required, but no working PIN pad",
		"PIN required, but not entered", "online PIN entered",
	},
	{
		"floor limit exceeded", "lower consecutive offline limit exceeded", "upper consecutive offline limit exceeded",
		"selected at random to go online", "merchant forced the transaction online", "", "a selected biometric type is not supported",
	},
	{
		"default TDOL used", "issuer authentication failed", "script failed before the final GENERATE AC",
		"script failed after the final GENERATE AC", "relay resistance threshold exceeded", "relay resistance time limits exceeded",
		"relay resistance performed", "relay resistance not performed",
	},
}

var tsiBits = []Bits{{
	"offline data authentication performed", "cardholder verification performed", "card risk management performed",
	"issuer authentication performed", "terminal risk management performed", "script processing performed",
}, {}}

var aucBits = []Bits{
	{
		"domestic cash", "international cash", "domestic goods", "international goods",
		"domestic services", "international services", "at ATMs", "at terminals other than ATMs",
	},
	{"domestic cashback", "international cashback"},
}

var capabilityBits = []Bits{
	{"manual key entry", "magnetic stripe", "contact chip"},
	{"plaintext offline PIN", "online PIN", "signature", "enciphered offline PIN", "no CVM required"},
	{"SDA", "DDA", "card capture", "", "CDA"},
}

var additionalCapabilityBits = []Bits{
	{"cash", "goods", "services", "cashback", "inquiry", "transfer", "payment", "administrative"},
	{"cash deposit"},
	{"numeric keys", "alphabetic and special keys", "command keys", "function keys"},
	{
		"printer for the attendant", "printer for the cardholder", "display for the attendant", "display for the cardholder",
		"", "", "code table 10", "code table 9",
	},
	{"code table 8", "code table 7", "code table 6", "code table 5", "code table 4", "code table 3", "code table 2", "code table 1"},
}

var ttqBits = []Bits{
	{
		"mag-stripe mode supported", "", "EMV mode supported", "contact chip supported", "offline-only reader",
		"online PIN supported", "signature supported", "offline data authentication for online requests supported",
	},
	{"online cryptogram required", "CVM required", "contact offline PIN supported"},
	{"issuer update supported", "on-device cardholder verification supported"},
	{},
}

var ctqBits = []Bits{
	{
		"online PIN required", "signature required", "go online if offline data authentication fails",
		"switch interface if offline data authentication fails", "go online if the application has expired",
		"switch interface for cash", "switch interface for cashback",
	},
	{"on-device cardholder verification performed", "issuer update supported"},
}

var aipBits = []Bits{{
	"", "SDA supported", "DDA supported", "cardholder verification supported", "terminal risk management to be performed",
	"issuer authentication supported", "on-device cardholder verification supported", "CDA supported",
}, {}}
