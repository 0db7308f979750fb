package server

import (
	"slices"
	"strings"

	"github.com/tapkern/tapkern/mpos"
)

type readerView struct {
	ID         string   `json:"id"`
	Model      string   `json:"model"`
	Name       string   `json:"name"`
	Slots      []string `json:"slots"`
	Relayed    bool     `json:"relayed"`
	Edge       bool     `json:"edge"`
	Virtual    bool     `json:"virtual"`
	State      string   `json:"state"`
	OrderID    string   `json:"order_id,omitempty"`
	Prompt     string   `json:"prompt,omitempty"`
	TerminalID string   `json:"terminal_id,omitempty"`
	Error      string   `json:"error,omitempty"`
}

type readersView struct {
	Readers  []readerView  `json:"readers"`
	Payments bool          `json:"payments"`
	Currency mpos.Currency `json:"currency"`
}

// view needs the lock.
func (st *station) view() readerView {
	info := st.info
	v := readerView{
		ID: st.ID, Model: info.Model, Name: info.Name, Relayed: st.link != nil, Edge: st.edge != nil, Virtual: st.Cards != nil,
		State: stateIdle, TerminalID: st.terminalID, Error: st.failure,
	}
	for _, kind := range info.Slots {
		v.Slots = append(v.Slots, kind.String())
	}
	switch j := st.job; {
	case st.gone:
		v.State = stateDetached
	case j != nil && !j.since.IsZero():
		if v.State = j.state; j.payment != nil {
			v.OrderID, v.Prompt = j.payment.order.ID, j.payment.prompt
		}
	}
	return v
}

// announce publishes the reader's state. It needs the lock, which keeps the order.
func (st *station) announce() {
	if !st.replaced {
		st.server.events.publish(st.ID, "reader", st.view())
	}
}

// readersView describes one reader, or all if only is empty.
func (s *Server) readersView(only string) readersView {
	v := readersView{Readers: []readerView{}, Payments: s.options.Merchant != nil, Currency: s.currency}
	s.mu.Lock()
	for id, st := range s.stations {
		if only == "" || id == only {
			st.mu.Lock()
			v.Readers = append(v.Readers, st.view())
			st.mu.Unlock()
		}
	}
	s.mu.Unlock()
	slices.SortFunc(v.Readers, func(a, b readerView) int { return strings.Compare(a.ID, b.ID) })
	return v
}

func (s *Server) listReaders(c *call) error { return c.reply(s.readersView("")) }

// station finds a reader by its ID, or the only one if id is empty.
func (s *Server) station(id string) (*station, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.stations[id] != nil:
		return s.stations[id], nil
	case id != "":
		return nil, noReader.with("no attached reader has this ID: see /v1/readers")
	case len(s.stations) > 1:
		return nil, invalidRequest.with("%d readers are attached: name one in \"reader\"", len(s.stations))
	}
	for _, only := range s.stations {
		return only, nil
	}
	return nil, noReader.with("no reader is attached")
}

// A target is the part of a request that says where its card comes from.
type target struct {
	Reader      string `json:"reader"`
	VirtualCard string `json:"virtual_card"`
}

func (s *Server) find(t target) (*station, error) {
	st, err := s.station(t.Reader)
	if err == nil && t.VirtualCard != "" {
		err = st.checkVirtual(t.VirtualCard)
	}
	return st, err
}
