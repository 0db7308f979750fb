package tags

// Type 5 (ISO 15693) chips, and groups of them.
const (
	Type5Tag Product = "ISO 15693 tag"

	ICODESLI   Product = "ICODE SLI"
	ICODESLIX  Product = "ICODE SLIX"
	ICODESLIX2 Product = "ICODE SLIX2"
	ICODESLIS  Product = "ICODE SLI-S"
	ICODESLIXS Product = "ICODE SLIX-S"
	ICODESLIL  Product = "ICODE SLI-L"
	ICODESLIXL Product = "ICODE SLIX-L"
	ICODE3     Product = "ICODE 3"
	ICODEDNA   Product = "ICODE DNA or NTAG 5"

	TagItPlus     Product = "Tag-it HF-I Plus"
	TagItStandard Product = "Tag-it HF-I Standard"
	TagItPro      Product = "Tag-it HF-I Pro"

	ST25DV     Product = "ST25DV"
	ST25DV04K  Product = "ST25DV04K"
	ST25DV16K  Product = "ST25DV16K"
	ST25DV64K  Product = "ST25DV64K"
	ST25DV04KC Product = "ST25DV04KC"
	ST25DV16KC Product = "ST25DV16KC"
	ST25DV64KC Product = "ST25DV64KC"
	ST25TV     Product = "ST25TV"
	ST25TV512  Product = "ST25TV512"
	ST25TV02K  Product = "ST25TV02K"
	ST25TV512C Product = "ST25TV512C"
	ST25TV02KC Product = "ST25TV02KC"
	ST25TV04K  Product = "ST25TV04K-P"
	ST25TV16K  Product = "ST25TV16K"
	ST25TV64K  Product = "ST25TV64K"
)

// type5Chips lists the chips by the three bytes of the UID after E0h, of which the
// mask's bits count. Where chips differ only in size, their group follows them.
var type5Chips = [...]struct {
	code, mask uint32
	blocks     int // 0 if unknown
	product    Product
	group      bool
}{
	{0x040120, 0xFFFF78, 0, ICODE3, false},
	{0x040100, 0xFFFF18, 28, ICODESLI, false},
	{0x040110, 0xFFFF18, 28, ICODESLIX, false},
	{0x040108, 0xFFFF18, 80, ICODESLIX2, false},
	{0x040118, 0xFFFF18, 0, ICODEDNA, true},
	{0x040200, 0xFFFF10, 40, ICODESLIS, false},
	{0x040210, 0xFFFF10, 40, ICODESLIXS, false},
	{0x040300, 0xFFFF10, 8, ICODESLIL, false},
	{0x040310, 0xFFFF10, 8, ICODESLIXL, false},

	{0x070000, 0xFF7E00, 64, TagItPlus, false},
	{0x07C000, 0xFFFE00, 8, TagItStandard, false},
	{0x07C400, 0xFFFE00, 8, TagItPro, false},

	{0x022400, 0xFFFE00, 128, ST25DV04K, false},
	{0x025000, 0xFFFD00, 128, ST25DV04KC, false},
	{0x023500, 0xFFFF00, 128, ST25TV04K, false},
	{0x022600, 0xFFFE00, 512, ST25DV16K, false},
	{0x022600, 0xFFFE00, 2048, ST25DV64K, false},
	{0x022600, 0xFFFE00, 0, ST25DV, true},
	{0x025100, 0xFFFD00, 512, ST25DV16KC, false},
	{0x025100, 0xFFFD00, 2048, ST25DV64KC, false},
	{0x025100, 0xFFFD00, 0, ST25DV, true},
	{0x022300, 0xFFFF00, 16, ST25TV512, false},
	{0x022300, 0xFFFF00, 64, ST25TV02K, false},
	{0x022300, 0xFFFF00, 0, ST25TV, true},
	{0x020800, 0xFFFF00, 16, ST25TV512C, false},
	{0x020800, 0xFFFF00, 80, ST25TV02KC, false},
	{0x020800, 0xFFFF00, 0, ST25TV, true},
	{0x024800, 0xFFFF00, 512, ST25TV16K, false},
	{0x024800, 0xFFFF00, 2048, ST25TV64K, false},
	{0x024800, 0xFFFF00, 0, ST25TV, true},
}

// ClassifyType5 says what an ISO 15693 tag is from its UID, which starts with
// E0h, and its number of blocks, which may be 0 if unknown. It also returns how
// many blocks that chip has, or 0.
func ClassifyType5(uid []byte, blocks int) (id Identity, chipBlocks int) {
	id = roughly(FamilyType5, Type5Tag)
	if len(uid) != 8 || uid[0] != 0xE0 {
		return id, 0
	}
	code, found := uint32(uid[1])<<16|uint32(uid[2])<<8|uint32(uid[3]), false
	for _, c := range &type5Chips {
		if code&c.mask != c.code || found && !c.group && c.blocks != blocks {
			continue
		}
		id, chipBlocks, found = Identity{FamilyType5, c.product, !c.group}, c.blocks, true
		if c.blocks == blocks && blocks != 0 || c.product == ICODE3 {
			break
		}
	}
	return id, chipBlocks
}
