package main

import (
	"context"
	"log/slog"
	"sync"

	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/oda"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/server"
)

// A liveShop is a shop whose EMV configuration may change while readers attach.
type liveShop struct {
	mu sync.Mutex
	*shop
}

func (s *liveShop) terminalConfig(virtualReader bool) mpos.Config {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.shop.terminalConfig(virtualReader)
}

// use takes a configuration if its keys agree with each other, and returns those.
func (s *liveShop) use(config *emv.Config, virtualReader bool) (*oda.KeyStore, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.base.EMV
	s.base.EMV = config
	trusted := s.shop.terminalConfig(virtualReader).EMV
	keys, err := oda.NewKeyStore(trusted.Keys, trusted.Revoked)
	if err != nil {
		s.base.EMV = old
	}
	return keys, err
}

// reloadOnHangup reads --config and --capk again at each SIGHUP, until ctx ends.
func (a *app) reloadOnHangup(ctx context.Context, s *liveShop, service *server.Server, log *slog.Logger) {
	if takeHangups == nil {
		return
	}
	hangups := takeHangups()
	go func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-hangups:
			}
			if keys, err := a.reload(s, service); err != nil {
				log.Error("reloading failed, and the old configuration stays", "error", err.Error())
			} else {
				log.Info("reloaded", "keys", keys.Len())
			}
		}
	}()
}

func (a *app) reload(s *liveShop, service *server.Server) (*oda.KeyStore, error) {
	config, err := a.emvConfig()
	if err != nil {
		return nil, err
	}
	keys, err := s.use(config, a.virtual())
	if err != nil {
		return nil, err
	}
	return keys, service.Reload(keys)
}
