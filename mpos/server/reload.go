package server

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/tapkern/tapkern/kernel/emv/oda"
)

// Reload replaces Options.Keys, and asks Options.Terminal again for each reader's EMV
// configuration, which takes effect from that reader's next payment. No reader is
// detached. One whose new configuration is refused keeps its old, and the error names it.
func (s *Server) Reload(keys *oda.KeyStore) error {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	s.keys.Store(keys)
	s.mu.Lock()
	stations := slices.Collect(maps.Values(s.stations))
	s.mu.Unlock()
	var failures []error
	for _, st := range stations {
		if st.terminal == nil || s.options.Terminal == nil {
			continue
		}
		config, err := s.options.Terminal(st.ID)
		if err == nil {
			err = st.terminal.Reconfigure(config.EMV)
		}
		if err != nil {
			failures = append(failures, fmt.Errorf("server: reader %q: %w", st.ID, err))
		}
	}
	for name, tenant := range s.tenants {
		if err := tenant.Reload(keys); err != nil {
			failures = append(failures, fmt.Errorf("tenant %q: %w", name, err))
		}
	}
	return errors.Join(failures...)
}
