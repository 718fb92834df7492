package open

import (
	"github.com/librfs/librfs/core/internal/chain"
	"github.com/librfs/librfs/core/internal/record"
)

// publishQuads is the promise of space that covers one draft's publication.
const publishQuads = 16

// Save is a draft that is being published.
type Save struct {
	ID      record.ID
	Draft   *chain.Draft
	Times   Times
	User    uint32
	Rewrite bool

	// MidSave says that the stored contents are those of a save that is still going
	// on. The publisher sets it anew, for the contents of the draft.
	MidSave bool
}

// Publish calls store with the drafts of those members that are still queued, if
// any are. If store succeeds it has taken the drafts' blocks over, and the members
// are Clean. They are all locked meanwhile, so only the library's writer may call it.
func Publish(members []*Member, store func([]Save) error) error {
	var queued []*Member
	var saves []Save
	for _, m := range members {
		m.mu.Lock()
		defer m.mu.Unlock()
		if m.stage != Queued {
			continue
		}
		d := m.draft
		d.Allocator().Redeem(d.promised)
		d.promised = 0
		queued = append(queued, m)
		saves = append(saves, Save{m.ID, d.Draft, d.Times, d.user, d.rewrite, m.midSave})
	}
	if len(saves) == 0 {
		return nil
	}
	if err := store(saves); err != nil {
		return err
	}
	for i, m := range queued {
		m.midSave = saves[i].MidSave && m.saveGoesOn()
		m.endDraft()
	}
	return nil
}

// Store writes out the bytes of a queued draft, which is the slow part of
// publishing and needs no other lock. It reports whether m is queued.
func (m *Member) Store() (queued bool, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.stage != Queued {
		return false, nil
	}
	_, err = m.draft.Finish()
	return true, err
}

// Postpone stores a queued draft and sets space aside for publishing it later,
// with others. It reports false if the draft must be published now.
func (m *Member) Postpone() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.stage != Queued {
		return true
	}
	// Another writer could add to it, and two saves would become one.
	if len(m.writers) > 0 {
		return false
	}
	if _, err := m.draft.Finish(); err != nil {
		return false
	}
	if err := m.draft.Allocator().Promise(publishQuads, false); err != nil {
		return false
	}
	m.draft.promised += publishQuads
	return true
}

// GiveUp notes that publishing the draft failed with cause. It asks hopeless, which
// gets the number of failures so far that counted, whether to abandon the draft. It
// reports whether the draft is still queued.
func (m *Member) GiveUp(cause error, counts bool, hopeless func(attempts int) bool) (queued bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.stage != Queued {
		return false
	}
	if counts {
		m.draft.attempts++
	}
	if !m.draft.Broken() && !hopeless(m.draft.attempts) {
		return true
	}
	m.abandon(cause)
	return false
}
