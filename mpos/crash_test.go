package mpos_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/pgtest"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/journal"
	"github.com/tapkern/tapkern/mpos/pin"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/sim/hostsim"
)

// childVariable makes the test binary a terminal process that follows a script.
const childVariable = "TAPKERN_TEST_TERMINAL"

type script struct {
	Journal, Host string
	Repeat        string // an order to repeat and settle first, whose steps do not count
	Orders        []string
	Amount        mpos.Amount
	Contact, Void bool
	Stay          bool // each order is a stay, whose only steps are the calls to the acquirer
	Faults        emvsim.Faults
	KillAt        int64 // the step at which the process kills itself; 0 for none
}

// steppingEncryptor has a step between drawing a key serial number and using it.
type steppingEncryptor struct {
	pin.Encryptor
	step func()
}

func (e steppingEncryptor) EncryptPIN(ctx context.Context, digits emv.PIN, pan emv.PAN) (pin.Block, error) {
	defer e.step()
	return e.Encryptor.EncryptPIN(ctx, digits, pan)
}

// runChild prints each receipt as it gets it. A step is each prompt, each APDU,
// and each side of each call to the acquirer, so there is one between any two
// writes to the journal.
func runChild(text string) {
	var s script
	if err := json.Unmarshal([]byte(text), &s); err != nil {
		panic(err)
	}
	var steps atomic.Int64
	var counting atomic.Bool
	step := func() {
		if counting.Load() && steps.Add(1) == s.KillAt {
			_ = must(os.FindProcess(os.Getpid())).Kill()
			select {}
		}
	}
	ctx := context.Background()
	j, rig := must(journal.Open(ctx, s.Journal, testKey)), must(sim.Open(ctx, "amr220"))
	a := tapped(func(_ string, _ *acquirer.Request, call func() error) error {
		step()
		defer step()
		return call()
	})(must(acquirer.NewClient(s.Host, acquirer.Options{})))
	config := mpos.Config{
		EMV: trusting(), EnterPIN: enter(emvsim.DefaultPIN), PINEncryptor: steppingEncryptor{must(hostsim.NewAESDevice(j)), step},
		Prompt: func(context.Context, emv.UIRequest) { step() }, Inspect: func(context.Context, *emv.Result) { step() },
	}
	if s.Stay {
		config.Prompt, config.Inspect = nil, nil
	} else {
		rig.Reader.Observe(func(_, _ []byte) { step() })
	}
	reader, newCard := rig.Reader, card
	if s.Contact {
		reader, newCard = slotOnly{reader}, chipCard
	}
	terminal := must(mpos.New(reader, config, a, j))
	sell := func(id string) {
		if s.Stay {
			fmt.Println(id, stay(ctx, terminal, id, func() {
				rig.Remove()
				_ = rig.Place(card(emvsim.Config{Faults: emvsim.GoesOnline}))
			}))
			return
		}
		_ = rig.Place(newCard(emvsim.Config{Faults: s.Faults, CVMs: []emvsim.CVM{emvsim.OnlinePIN, emvsim.NoCVM}}))
		r := must(terminal.Sale(ctx, id, s.Amount))
		if s.Void && r.Status == mpos.Approved {
			r = must(terminal.Void(ctx, id))
		}
		fmt.Println(id, r.Status, r.STAN, r.Cryptogram)
		step()
	}
	flush := func() {
		if err := terminal.Merchant().Flush(ctx); err != nil {
			panic(err)
		}
	}
	if s.Repeat != "" {
		sell(s.Repeat)
		flush()
	}
	counting.Store(true)
	for _, id := range s.Orders {
		sell(id)
	}
	flush()
}

// run returns what a terminal process has printed, and whether it was killed.
func (s script) run(t *testing.T) (output string, killed bool) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), must(os.Executable()))
	cmd.Env = append(os.Environ(), childVariable+"="+string(must(json.Marshal(s))), "GORACE=atexit_sleep_ms=0")
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	assert.Empty(t, stderr.String())
	return string(out), err != nil
}

// watchedHost returns a host, and checks in the end that it got nothing twice.
func watchedHost(t *testing.T, o hostsim.Options) *hostsim.Host {
	t.Helper()
	var mu sync.Mutex
	var messages []hostsim.Message
	o.Faults = func(m hostsim.Message) hostsim.Fault {
		mu.Lock()
		defer mu.Unlock()
		messages = append(messages, m)
		return hostsim.Fault{}
	}
	host := must(hostsim.Start(o))
	t.Cleanup(func() {
		_ = host.Close()
		requireNoSecondRequest(t, messages)
	})
	return host
}

func TestTheBooksAgreeAfterAKillAtEachStep(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		script
		endings []mpos.Status
	}{
		"offline":       {script{Amount: small}, []mpos.Status{mpos.Failed, mpos.Approved}},
		"online PIN":    {script{Amount: large}, []mpos.Status{mpos.Failed, mpos.Reversed, mpos.Approved}},
		"void":          {script{Amount: medium, Void: true}, []mpos.Status{mpos.Failed, mpos.Reversed, mpos.Voided}},
		"contact":       {script{Amount: large, Contact: true}, []mpos.Status{mpos.Failed, mpos.Reversed, mpos.Approved}},
		"card declines": {script{Amount: large, Contact: true, Faults: emvsim.DeclinesAfterApproval}, []mpos.Status{mpos.Failed, mpos.Reversed}},
	} {
		if testing.Short() && name != "online PIN" {
			continue
		}
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			pgtest.EachJournal(t, func(t *testing.T, location string) {
				t.Parallel()
				s, host := tc.script, watchedHost(t, hostsim.Options{})
				s.Journal, s.Host = location, host.Addr()
				endings, approved := make(map[mpos.Status]bool), int64(0)
				// Each process repeats the last one's order, and is then killed a step later in its own.
				var told string
				for step, killed := int64(1), true; s.Repeat != "" || killed; step++ {
					require.Less(t, step, int64(100))
					s.Orders, s.KillAt = nil, step
					if killed {
						s.Orders = []string{fmt.Sprint(step)}
					}
					var output string
					output, killed = s.run(t)
					if s.Repeat != "" {
						var again string
						again, output, _ = strings.Cut(output, "\n")
						require.True(t, told == "" || told == again, "the caller was told %q, and then %q", told, again)
						status := mpos.Status(strings.Fields(again)[1])
						if endings[status] = true; status == mpos.Approved {
							approved += s.Amount.Minor
						}
					}
					s.Repeat, told = strings.Join(s.Orders, ""), strings.TrimSuffix(output, "\n")
				}
				m := reopen(t, location, host)
				require.Equal(t, approved, requireAgreement(t, m, host))
				require.Len(t, endings, len(tc.endings), endings)
				for _, status := range tc.endings {
					require.Contains(t, endings, status)
				}
			})
		})
	}
}

func TestTheBooksAgreeAfterAKillAtEachLaterStep(t *testing.T) {
	t.Parallel()
	pgtest.EachJournal(t, func(t *testing.T, location string) {
		t.Parallel()
		host := watchedHost(t, stayHost)
		s := script{Journal: location, Host: host.Addr(), Stay: true}
		// Each process repeats the last one's stay, and is then killed a step later in its own.
		for killed := true; killed; s.Repeat = s.Orders[0] {
			s.KillAt++
			if testing.Short() {
				s.KillAt += 4
			}
			require.Less(t, s.KillAt, int64(100))
			s.Orders = []string{fmt.Sprint(s.KillAt)}
			var output string
			output, killed = s.run(t)
			require.Equal(t, strings.Count(output, "\n"), strings.Count(output, "balanced=true"), output)
		}
		require.Greater(t, s.KillAt, int64(22))
		require.Positive(t, requireAgreement(t, reopen(t, location, host), host))
	})
}

func TestTwoProcessesWithTheSameOrdersChargeEachOnce(t *testing.T) {
	t.Parallel()
	host := watchedHost(t, hostsim.Options{})
	s := script{Journal: pgtest.URL(t), Host: host.Addr(), Amount: large}
	for i := range 30 {
		s.Orders = append(s.Orders, fmt.Sprint(i))
	}
	var outputs [2]string
	var both sync.WaitGroup
	for i := range outputs {
		both.Go(func() { outputs[i], _ = s.run(t) })
	}
	both.Wait()
	require.Equal(t, outputs[0], outputs[1])
	require.Equal(t, 30, strings.Count(outputs[0], "approved"))
	require.Equal(t, 30*large.Minor, host.Total())
}

func TestALivingServerReversesWhatADeadOneLeft(t *testing.T) {
	t.Parallel()
	host := watchedHost(t, hostsim.Options{})
	s := script{Journal: pgtest.URL(t), Host: host.Addr(), Amount: medium}
	m := reopen(t, s.Journal, host)
	for reversed := 0; reversed < 2; { // Killed just before its request, and just after.
		s.KillAt++
		id := fmt.Sprint(s.KillAt)
		s.Orders = []string{id}
		_, killed := s.run(t)
		require.True(t, killed)
		if must(m.Lookup(t.Context(), id)).PAN != "" {
			require.Eventually(t, func() bool { return must(m.Lookup(t.Context(), id)).Settled }, time.Minute, 10*time.Millisecond)
			requireStatus(t, mpos.Reversed, must(m.Lookup(t.Context(), id)))
			reversed++
		}
	}
	require.Zero(t, host.Total())
}

// slotOnly is a reader with no antenna.
type slotOnly struct{ readers.Reader }

func (r slotOnly) Slot(kind readers.SlotKind) (readers.Slot, error) {
	if kind == readers.PICC {
		return nil, errors.ErrUnsupported
	}
	return r.Reader.Slot(kind)
}
