package tags

// Identity is what is known of a card.
type Identity struct {
	Family  Family
	Product Product // as far as known; never empty
	Exact   bool    // Product is the chip itself, not a group of chips or a guess
}

// A Product is the name of a chip as its maker writes it, or of a group of
// chips. Cards that no processor serves may have names besides those below.
type Product string

// Groups of chips.
const (
	UnknownCard      Product = "unknown card"
	ContactCard      Product = "contact card"
	PeerDevice       Product = "NFC device"
	ISODEPCard       Product = "ISO 14443-4 card"
	Type2Tag         Product = "Type 2 tag"
	UltralightOrNTAG Product = "MIFARE Ultralight or NTAG"
	UltralightEV1    Product = "MIFARE Ultralight EV1"
	Plus             Product = "MIFARE Plus"
	Topaz            Product = "Topaz"
	FeliCa           Product = "FeliCa"
)

// Type 2 chips.
const (
	Ultralight     Product = "MIFARE Ultralight"
	UltralightC    Product = "MIFARE Ultralight C"
	UltralightUL11 Product = "MIFARE Ultralight EV1 (MF0UL11)" // 48 bytes
	UltralightUL21 Product = "MIFARE Ultralight EV1 (MF0UL21)" // 128 bytes
	UltralightNano Product = "MIFARE Ultralight Nano"
	UltralightAES  Product = "MIFARE Ultralight AES"
	NTAG203        Product = "NTAG203"
	NTAG210        Product = "NTAG210"
	NTAG210Micro   Product = "NTAG210µ"
	NTAG212        Product = "NTAG212"
	NTAG213        Product = "NTAG213"
	NTAG213C       Product = "NTAG213C"
	NTAG213F       Product = "NTAG213F"
	NTAG213TT      Product = "NTAG213 TT"
	NTAG215        Product = "NTAG215"
	NTAG216        Product = "NTAG216"
	NTAG216F       Product = "NTAG216F"
	NTAG223DNA     Product = "NTAG 223 DNA"
	NTAG223DNASD   Product = "NTAG 223 DNA StatusDetect"
	NTAG224DNA     Product = "NTAG 224 DNA"
	NTAG224DNASD   Product = "NTAG 224 DNA StatusDetect"
	NTAGI2C1K      Product = "NTAG I2C 1K"
	NTAGI2C2K      Product = "NTAG I2C 2K"
	NTAGI2CPlus1K  Product = "NTAG I2C plus 1K"
	NTAGI2CPlus2K  Product = "NTAG I2C plus 2K"
)

// MIFARE Classic, and the chips that can stand in for it.
const (
	ClassicMini Product = "MIFARE Mini"
	Classic1K   Product = "MIFARE Classic 1K"
	Classic2K   Product = "MIFARE Classic 2K"
	Classic4K   Product = "MIFARE Classic 4K"
	SmartMX1K   Product = "SmartMX with MIFARE Classic 1K"
	SmartMX4K   Product = "SmartMX with MIFARE Classic 4K"
	Plus2K      Product = "MIFARE Plus 2K"
	Plus4K      Product = "MIFARE Plus 4K"
	PlusS       Product = "MIFARE Plus S"
	PlusS2K     Product = "MIFARE Plus S 2K"
	PlusS4K     Product = "MIFARE Plus S 4K"
	PlusX       Product = "MIFARE Plus X"
	PlusX2K     Product = "MIFARE Plus X 2K"
	PlusX4K     Product = "MIFARE Plus X 4K"
	PlusSE      Product = "MIFARE Plus SE 1K"
	PlusEV1     Product = "MIFARE Plus EV1"
	PlusEV2     Product = "MIFARE Plus EV2"
)

// ISO 14443-4 chips. A DESFire's name from [ClassifyVersion] ends in its size,
// as in "MIFARE DESFire EV1 8K"; [Product.IsDESFire] recognises them all.
const (
	DESFire      Product = "MIFARE DESFire"
	DESFireEV1   Product = "MIFARE DESFire EV1"
	DESFireEV2   Product = "MIFARE DESFire EV2"
	DESFireEV3   Product = "MIFARE DESFire EV3"
	DESFireLight Product = "MIFARE DESFire Light"
	NTAG413DNA   Product = "NTAG 413 DNA"
	NTAG424DNA   Product = "NTAG 424 DNA"
)

// Topaz and FeliCa chips.
const (
	Topaz96        Product = "Topaz 96"
	Topaz512       Product = "Topaz 512"
	Jewel          Product = "Jewel"
	FeliCaStandard Product = "FeliCa Standard"
	FeliCaMobile   Product = "Mobile FeliCa"
	FeliCaLite     Product = "FeliCa Lite"
	FeliCaLiteS    Product = "FeliCa Lite-S"
	FeliCaLink     Product = "FeliCa Link"
	FeliCaPlug     Product = "FeliCa Plug"
)

// IsDESFire reports whether p is a DESFire that can hold applications of the
// user's own, which DESFire Light cannot.
func (p Product) IsDESFire() bool {
	return len(p) >= len(DESFire) && p[:len(DESFire)] == DESFire && p != DESFireLight
}
