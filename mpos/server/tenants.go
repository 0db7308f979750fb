package server

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/journal"
)

// A tenant is a Server of its own behind the operator's, which hands it each request
// that has one of its tokens. So a handler cannot reach across to another's readers,
// orders or events: it has no way to name them.

// checkTenants refuses a token or a part of a journal that two would share.
func (o Options) checkTenants() error {
	tokens, orders := map[string]bool{}, map[journal.Journal]bool{}
	take := func(t Options) error {
		for _, token := range []string{t.Token, t.RelayToken} {
			if tokens[token] {
				return errors.New("one of its tokens is already in use")
			}
			tokens[token] = token != ""
		}
		if t.Merchant != nil {
			if orders[*t.Merchant.Journal()] {
				return errors.New("its orders would be another's too: give each Merchant a Name of its own")
			}
			orders[*t.Merchant.Journal()] = true
		}
		return nil
	}
	_ = take(o) // Nothing is taken yet.
	for _, name := range slices.Sorted(maps.Keys(o.Tenants)) {
		t := o.Tenants[name]
		err := take(t)
		switch {
		case name == "":
			err = errors.New("it needs a name")
		case t.Token == "":
			err = errors.New("it needs a token")
		case len(t.Tenants) > 0:
			err = errors.New("it cannot have tenants of its own")
		}
		if err != nil {
			return fmt.Errorf("tenant %q: %w", name, err)
		}
	}
	return nil
}

func (s *Server) addTenants() error {
	o := s.options
	s.tenants, s.byToken = map[string]*Server{}, map[[sha256.Size]byte]*Server{}
	for name, t := range o.Tenants {
		t.Hosts, t.Origins, t.BehindProxy, t.ClientTimeout = o.Hosts, o.Origins, o.BehindProxy, o.ClientTimeout
		t.PageEdge, t.Keys, t.Logger = o.PageEdge, o.Keys, o.Logger.With("tenant", name)
		tenant, err := newServer(t, s)
		if err != nil {
			return fmt.Errorf("tenant %q: %w", name, err)
		}
		s.tenants[name] = tenant
		for _, token := range []string{t.Token, t.RelayToken} {
			if token != "" { // It is hashed, so that the time of a look-up tells nothing.
				s.byToken[sha256.Sum256([]byte(token))] = tenant
			}
		}
	}
	return nil
}

// merchants returns the Server's own Merchant and those of its tenants.
func (s *Server) merchants() (all []*mpos.Merchant) {
	if s.options.Merchant != nil {
		all = append(all, s.options.Merchant)
	}
	for _, tenant := range s.tenants {
		all = append(all, tenant.merchants()...)
	}
	return all
}

// shutDownTenants begins their shutdowns all at once, and returns the wait for them.
func (s *Server) shutDownTenants(ctx context.Context) (wait func() error) {
	var all sync.WaitGroup
	names := slices.Sorted(maps.Keys(s.tenants))
	errs := make([]error, len(names))
	for i, name := range names {
		all.Go(func() {
			if err := s.tenants[name].Shutdown(ctx); err != nil {
				errs[i] = fmt.Errorf("tenant %q: %w", name, err)
			}
		})
	}
	return func() error {
		all.Wait()
		return errors.Join(errs...)
	}
}
