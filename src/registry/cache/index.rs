//! Values by hash, which any thread can find without writing to shared memory.
//!
//! It is a trie on the hash's bits, so it grows and shrinks a node at a time. One [`Editor`] links
//! finished nodes with `Release`, and sends those that it unlinks to a [`RetireList`]. A hash has one
//! value: the caller checks that it is the right one, and has another way if it is not.

use std::{
    array,
    marker::PhantomData,
    ptr::{self, NonNull},
    sync::Arc,
};

use super::{
    guard::Guard,
    retire_list::{RetireList, Retired},
    search::{search, search_as_owner},
};
use crate::{
    shard::Hazards,
    sync::{
        AtomicPtr, AtomicUsize, Liveness,
        Ordering::{Acquire, Release},
    },
};

const ROOT_BITS: u32 = if cfg!(shardmeter_loom) { 0 } else { 8 };
const BRANCH_BITS: u32 = if cfg!(shardmeter_loom) { 1 } else { 4 };
/// The links of the root, each of which can be swept alone.
pub(super) const INDEX_PARTS: usize = 1 << ROOT_BITS;

pub(super) struct Index<T> {
    root: Arc<Root<T>>,
    /// A copy of the retire list's owner, which saves each search a load.
    owner: Option<&'static Hazards>,
}

struct Root<T> {
    links: [Link<T>; INDEX_PARTS],
    retire_list: Arc<RetireList>,
}

/// Null, a leaf, or a branch with its lowest bit set. It owns what it leads to.
struct Link<T>(AtomicPtr<()>, PhantomData<T>);

struct Branch<T>([Link<T>; 1 << BRANCH_BITS]);

#[repr(C)]
struct Leaf<T> {
    hash: u64,
    value: T,
    liveness: Liveness,
}

enum Node<T> {
    Leaf(NonNull<Leaf<T>>),
    Branch(NonNull<Branch<T>>),
}

impl<T> Link<T> {
    fn empty() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()), PhantomData)
    }

    #[inline(always)]
    fn get(&self) -> Option<Node<T>> {
        let node = self.0.load(Acquire);
        match node.addr() & 1 {
            0 => NonNull::new(node.cast()).map(Node::Leaf),
            // SAFETY: `set` marked a pointer that was not null.
            _ => Some(Node::Branch(unsafe { NonNull::new_unchecked(node.byte_sub(1).cast()) })),
        }
    }

    fn set(&self, node: Option<Node<T>>) {
        let marked = node.map_or(ptr::null_mut(), |node| match node {
            Node::Leaf(leaf) => leaf.as_ptr().cast(),
            Node::Branch(branch) => branch.as_ptr().wrapping_byte_add(1).cast(),
        });
        self.0.store(marked, Release);
    }

    /// # Safety
    /// Nothing uses it, or what it leads to, again.
    unsafe fn free(&self) {
        // SAFETY: each node came from a `Box`, and has one link.
        unsafe {
            match self.get() {
                Some(Node::Leaf(leaf)) => drop(Box::from_raw(leaf.as_ptr())),
                Some(Node::Branch(branch)) => {
                    Box::from_raw(branch.as_ptr()).0.iter().for_each(|link| link.free());
                }
                None => {}
            }
        }
    }
}

impl<T> Branch<T> {
    /// The link for a hash, of which `used` bits have led here.
    #[inline(always)]
    fn link(&self, hash: u64, used: u32) -> &Link<T> {
        &self.0[hash.wrapping_shr(used) as usize % self.0.len()]
    }
}

impl<T> Root<T> {
    /// The link where a hash ends, its leaf, and the number of bits that led there.
    ///
    /// # Safety
    /// No node is freed while the result is in use.
    #[inline(always)]
    unsafe fn descend(&self, hash: u64) -> (&Link<T>, Option<NonNull<Leaf<T>>>, u32) {
        let (mut link, mut used) = (&self.links[hash as usize & (INDEX_PARTS - 1)], ROOT_BITS);
        loop {
            match link.get() {
                // SAFETY: by the contract.
                Some(Node::Branch(branch)) => link = unsafe { branch.as_ref() }.link(hash, used),
                Some(Node::Leaf(leaf)) => return (link, Some(leaf), used),
                None => return (link, None, used),
            }
            used += BRANCH_BITS;
        }
    }
}

impl<T> Drop for Root<T> {
    fn drop(&mut self) {
        // SAFETY: the editor has gone, and each guard borrowed an index.
        self.links.iter().for_each(|link| unsafe { link.free() });
    }
}

impl<T: Send + Sync + 'static> Index<T> {
    pub(super) fn new(retire_list: &Arc<RetireList>) -> (Self, Editor<T>) {
        let root = Arc::new(Root {
            links: array::from_fn(|_| Link::empty()),
            retire_list: retire_list.clone(),
        });
        (
            Self { root: root.clone(), owner: retire_list.owner },
            Editor { root, unlinked: Vec::new() },
        )
    }

    pub(super) fn retire_list(&self) -> &RetireList {
        &self.root.retire_list
    }

    /// The value with this hash. It stays until the guard is dropped.
    #[inline(always)]
    pub(super) fn find(&self, hash: u64) -> Option<Guard<'_, T>> {
        if self.owner.is_some() {
            return self.find_own(hash);
        }
        // SAFETY: the retire list frees nothing that a search can reach.
        unsafe { self.guard(hash, search(|| self.root.descend(hash).1)?) }
    }

    /// As [`find`](Self::find), but only in an index that this thread owns.
    #[inline(always)]
    pub(super) fn find_own(&self, hash: u64) -> Option<Guard<'_, T>> {
        // SAFETY: the retire list frees nothing on any thread but its owner's, which is this one.
        unsafe { self.guard(hash, search_as_owner(self.owner?, || self.root.descend(hash).1)?) }
    }

    /// # Safety
    /// The hazard holds the leaf, which is one of this index.
    #[inline(always)]
    unsafe fn guard(
        &self,
        hash: u64,
        (leaf, hazard): (NonNull<Leaf<T>>, &'static AtomicUsize),
    ) -> Option<Guard<'_, T>> {
        // SAFETY: the retire list frees nothing that a hazard holds, and `self` keeps both it and the root.
        let leaf = unsafe { Guard::held(leaf, hazard) };
        leaf.liveness.check();
        (leaf.hash == hash).then(|| leaf.map(|leaf| &leaf.value))
    }
}

impl<T> Clone for Index<T> {
    fn clone(&self) -> Self {
        Self { root: self.root.clone(), owner: self.owner }
    }
}

/// The one way to change an index. Linked nodes are alive for it, since only it unlinks them.
pub(super) struct Editor<T> {
    root: Arc<Root<T>>,
    unlinked: Vec<Retired>,
}

fn boxed<T>(node: T) -> NonNull<T> {
    Box::leak(Box::new(node)).into()
}

impl<T: Send + Sync + 'static> Editor<T> {
    /// Adds a value, and shows `replaced` the one that had its hash.
    pub(super) fn insert(&mut self, hash: u64, value: T, replaced: impl FnOnce(&T)) {
        let new = boxed(Leaf { hash, value, liveness: Liveness::default() });
        // SAFETY: the nodes are linked, or unlinked and not yet in the retire list.
        unsafe {
            loop {
                let (link, leaf, used) = self.root.descend(hash);
                match leaf {
                    Some(other) if other.as_ref().hash != hash => {
                        let branch = Branch(array::from_fn(|_| Link::empty()));
                        branch.link(other.as_ref().hash, used).set(Some(Node::Leaf(other)));
                        link.set(Some(Node::Branch(boxed(branch))));
                    }
                    old => {
                        link.set(Some(Node::Leaf(new)));
                        old.inspect(|old| replaced(&old.as_ref().value));
                        self.unlinked.extend(old.map(|old| Retired::new(old)));
                        break;
                    }
                }
            }
        }
        self.root.retire_list.add(&mut self.unlinked);
    }

    /// Removes the values of one part that `keep` does not want.
    pub(super) fn retain(&mut self, part: usize, mut keep: impl FnMut(&T) -> bool) {
        // SAFETY: this is the editor, and the nodes go to the retire list.
        unsafe { retain(&self.root.links[part], &mut keep, &mut self.unlinked) };
        self.root.retire_list.add(&mut self.unlinked);
    }
}

impl<T> Drop for Editor<T> {
    /// Some are left if a callback panicked.
    fn drop(&mut self) {
        self.root.retire_list.add(&mut self.unlinked);
    }
}

/// # Safety
/// The caller is the editor, and frees `unlinked` only through the retire list.
unsafe fn retain<T: Send + Sync + 'static>(
    link: &Link<T>,
    keep: &mut impl FnMut(&T) -> bool,
    unlinked: &mut Vec<Retired>,
) {
    // SAFETY: by the contract. Each node is unlinked once, and a branch frees none of its children.
    unsafe {
        match link.get() {
            Some(Node::Leaf(leaf)) if !keep(&leaf.as_ref().value) => {
                link.set(None);
                unlinked.push(Retired::new(leaf));
            }
            Some(Node::Branch(branch)) => {
                let links = &branch.as_ref().0;
                links.iter().for_each(|link| retain(link, keep, unlinked));
                let mut left = links.iter().filter_map(Link::get);
                if let (only @ (None | Some(Node::Leaf(_))), None) = (left.next(), left.next()) {
                    link.set(only);
                    unlinked.push(Retired::new(branch));
                }
            }
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn a_held_node_waits_while_newer_ones_are_freed_and_is_freed_once_released() {
        let (retire_list, [held, newer]) = (Arc::default(), [(); 2].map(|()| Arc::new(())));
        let (index, mut editor) = Index::new(&retire_list);
        // The search of another test can put freeing off.
        let is_freed = |value: &Arc<()>| {
            (0..100_000).any(|_| (retire_list.free_all(), Arc::strong_count(value)).1 == 1)
        };
        editor.insert(1, held.clone(), |_| ());
        let guard = index.find(1).unwrap();
        editor.insert(1, newer.clone(), |_| ());
        retire_list.free_all();
        editor.insert(1, Arc::new(()), |_| ());
        assert!(is_freed(&newer) && Arc::strong_count(&held) == 2);
        drop(guard);
        assert!(is_freed(&held));
    }

    #[test]
    fn it_finds_what_a_plain_map_does_and_frees_the_rest() {
        for seed in 0..50 {
            let (mut rng, retire_list) = (fastrand::Rng::with_seed(seed), Arc::default());
            let ((index, mut editor), mut model) = (Index::new(&retire_list), HashMap::new());
            // Few bits differ, so that hashes collide and share long paths.
            let (mask, alive) = (rng.u64(..) & rng.u64(..) & rng.u64(..), Arc::new(()));
            for step in 0..1000_u32 {
                let (hash, mut old) = (rng.u64(..) & mask, None);
                editor.insert(hash, (step, hash, alive.clone()), |value| old = Some(value.0));
                assert_eq!(old, model.insert(hash, step));
                if step % 300 == 299 {
                    (0..INDEX_PARTS).for_each(|part| editor.retain(part, |kept| kept.0 % 7 == 0));
                    model.retain(|_, step| *step % 7 == 0);
                }
                let other = rng.u64(..) & mask;
                let found = index.find(other).inspect(|found| assert_eq!(found.1, other));
                assert_eq!(found.map(|found| found.0), model.get(&other).copied());
            }
            drop((index, editor, retire_list));
            assert_eq!(Arc::strong_count(&alive), 1);
        }
    }
}
