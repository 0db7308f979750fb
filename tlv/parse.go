package tlv

// Parse validates all of data and returns it as a tree, in one allocation. The
// elements' bytes alias data.
func Parse(data []byte) (Tree, error) { return Options{}.Parse(data) }

// Parse is [Parse] with these options.
func (o Options) Parse(data []byte) (Tree, error) {
	p := Parser{Options: o}
	return p.Parse(data)
}

// A Parser builds each tree in the memory of the one before, so it allocates only
// for a tree with more elements than any earlier one. The zero value is ready to
// use. It is for one goroutine at a time.
type Parser struct {
	Options Options

	// elements holds the whole tree, one level after another. Each level is handed
	// out with no spare capacity, so that appending to it cannot reach the next.
	elements []Element
}

// Parse returns what [Parse] does. The tree is valid only until the next call,
// even if that call fails.
func (p *Parser) Parse(data []byte) (Tree, error) {
	if p.elements != nil {
		if tree := p.build(data); tree != nil {
			return tree, nil
		}
	}
	if count := countElements(data, p.Options.padding()); p.elements == nil || count > len(p.elements) {
		p.elements = make([]Element, count)
		if tree := p.build(data); tree != nil {
			return tree, nil
		}
	}
	// The error must name the first fault in the input, which build may not meet first.
	return nil, p.Options.Validate(data)
}

// countElements returns the number of elements in valid data, at every depth. It
// returns 0 if a header is faulty, and does not check that children fit their templates.
func countElements(data []byte, padding byte) (count int) {
	for pos := 0; pos < len(data); {
		first := data[pos]
		if first == 0 || first == padding {
			pos++
			continue
		}
		_, value, end := quickHeader(data, pos)
		if end > len(data) {
			var err error
			if _, value, end, err = readHeader(data, pos); err != nil {
				return 0
			}
		}
		if first&constructedBit != 0 {
			end = value
		}
		pos = end
		count++
	}
	return count
}

// build returns the tree, or nil if data is malformed or p.elements is too short.
func (p *Parser) build(data []byte) Tree {
	elements := p.elements
	top := p.readLevel(0, data, 0, len(data))
	count, depth, depthEnd := top, 0, top
	for i := 0; i < count; i++ {
		if i == depthEnd {
			depth, depthEnd = depth+1, count
		}
		e := &elements[i]
		if e.Raw[0]&constructedBit == 0 {
			continue
		}
		if depth == MaxDepth {
			return nil
		}
		start, end := count, e.Offset+len(e.Raw)
		if count = p.readLevel(start, data, end-len(e.Value), end); count >= 0 {
			e.Children = elements[start:count:count]
		}
	}
	if count < 0 {
		return nil
	}
	return elements[:top:top]
}

// readLevel stores the elements of data[pos:limit], without their children, after
// the first count of p.elements. It returns the new count, or -1 if an element is
// malformed or has no room.
func (p *Parser) readLevel(count int, data []byte, pos, limit int) int {
	for pos < limit {
		if first := data[pos]; maybePadding(first) && (first == 0 || p.Options.FFPadding) {
			pos++
			continue
		}
		tag, value, end := quickHeader(data, pos)
		if end > limit {
			var err error
			if tag, value, end, err = readHeader(data[:limit], pos); err != nil {
				return -1
			}
		}
		if uint(count) >= uint(len(p.elements)) {
			return -1
		}
		e := &p.elements[count]
		e.Tag, e.Offset = tag, pos
		e.Value, e.Raw = data[value:end:end], data[pos:end:end]
		if e.Children != nil { // New memory is spared a store that the collector would watch.
			e.Children = nil
		}
		pos = end
		count++
	}
	return count
}
