// Package sectors has the layout of a MIFARE Classic's memory.
package sectors

// Small is the number of sectors that have 4 blocks. Those after them have 16.
const Small = 32

// Of returns the sector that holds a block.
func Of(block int) int {
	if block < 4*Small {
		return block / 4
	}
	return Small + (block-4*Small)/16
}

// First returns the first block of a sector.
func First(sector int) int { return 4*sector + 12*max(0, sector-Small) }

// Trailer returns the last block of the sector that holds a block.
func Trailer(block int) int {
	if block < 4*Small {
		return block | 3
	}
	return block | 15
}
