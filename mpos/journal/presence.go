package journal

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/tapkern/tapkern/internal/chans"
)

const (
	heartbeat = 2 * time.Second
	// deadAfter is how long a server may be silent before PostgreSQL ends its
	// session, and with it its claims.
	deadAfter = 15 * time.Second
)

// A presence shows other servers that this one is alive, by holding an advisory
// lock on its random ID in a session of its own. The lock goes at once when the
// process dies, and after deadAfter when it hangs or its network is cut. No
// clocks are compared.
type presence struct {
	id     int64
	config *pgx.ConnConfig
	stop   context.CancelFunc
	done   chan struct{}
}

func announce(ctx context.Context, config *pgx.ConnConfig) (*presence, error) {
	var id [8]byte
	_, _ = rand.Read(id[:]) // It never fails.
	p := &presence{id: int64(binary.BigEndian.Uint64(id[:])), config: config, done: make(chan struct{})}
	conn, err := p.connect(ctx)
	if err != nil {
		return nil, err
	}
	ctx, p.stop = context.WithCancel(context.WithoutCancel(ctx))
	go p.keep(ctx, conn)
	return p, nil
}

func (p *presence) connect(ctx context.Context) (*pgx.Conn, error) {
	conn, err := pgx.ConnectConfig(ctx, p.config.Copy())
	if err != nil {
		return nil, err
	}
	_, err = conn.Exec(ctx, fmt.Sprintf(`SET idle_session_timeout = %d; SELECT pg_advisory_lock(%d)`,
		deadAfter.Milliseconds(), p.id))
	if err != nil {
		return nil, errors.Join(fmt.Errorf("taking the server's lock (PostgreSQL 14 or later is needed): %w", err), conn.Close(ctx))
	}
	return conn, nil
}

// keep holds the lock until ctx ends, taking it again after a lost connection.
func (p *presence) keep(ctx context.Context, conn *pgx.Conn) {
	defer close(p.done)
	for chans.Pause(ctx, heartbeat) == nil {
		beat, cancel := context.WithTimeout(ctx, deadAfter)
		if conn != nil && conn.Ping(beat) != nil {
			_ = conn.Close(beat)
			conn = nil
		}
		if conn == nil {
			conn, _ = p.connect(beat) // The next beat tries again.
		}
		cancel()
	}
	p.leave(ctx, conn)
}

// leave unlocks before it closes, because a session outlives its socket briefly.
func (p *presence) leave(ctx context.Context, conn *pgx.Conn) {
	if conn == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), heartbeat)
	defer cancel()
	_, _ = conn.Exec(ctx, `SELECT pg_advisory_unlock($1)`, p.id)
	_ = conn.Close(ctx)
}

func (p *presence) withdraw() {
	p.stop()
	<-p.done
}
