package ndef

// CountRecords returns the number of records in a message that [Validate] accepts,
// with those inside its Smart Posters and handover records. It builds none of them.
func CountRecords(data []byte) int { return countRecords(data, MaxDepth) }

func countRecords(data []byte, room int) (count int) {
	for it := unlimited.NewIterator(data); it.Next(); count++ {
		if offset, nests := nestedOffset(it.TNF(), it.Type()); nests && room > 0 {
			payload := it.Payload()
			count += countRecords(payload[min(offset, len(payload)):], room-1)
		}
	}
	return count
}
