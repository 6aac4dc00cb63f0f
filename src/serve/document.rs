//! A snapshot as one JSON document, in pieces that are made when asked for and in any order.

use serde::Serialize;

use crate::{
    api::{self, change::Object, json},
    model::{Kind, text::id},
    render,
    store::{Past, Stored},
    ted::{Item, Selection, Snapshot, View},
};

const OBJECTS_PER_PIECE: usize = 256;

pub struct Document<T> {
    /// The JSON of the snapshot without objects, and where each kind's empty list ends in it.
    frame: Vec<u8>,
    list_ends: Vec<usize>,
    /// By kind, and then by id.
    items: Vec<(Kind, T)>,
    view: View,
    object: fn(&T, View) -> Object,
}

impl Document<Item> {
    pub fn new(snapshot: &Snapshot, selection: &Selection, view: View) -> Self {
        let mut items: Vec<_> =
            snapshot.items(selection).map(|item| (item.key().kind(), item)).collect();
        items.sort_by_cached_key(|(kind, item)| (*kind, id(&item.key())));
        Self::of(&render::heading(snapshot, view), items, view, render::object)
    }
}

impl Document<Stored> {
    pub fn past(Past { heading, objects }: Past) -> Self {
        let items = objects.into_iter().map(|stored| (stored.kind, stored)).collect();
        Self::of(&heading, items, View::Announced, |stored, _| stored.object())
    }
}

impl<T> Document<T> {
    fn of(
        heading: &api::Snapshot,
        items: Vec<(Kind, T)>,
        view: View,
        object: fn(&T, View) -> Object,
    ) -> Self {
        let frame = encode(heading);
        // The lists are in the order of the kinds, and nothing else in a heading has brackets.
        let list_ends = (0..frame.len()).filter(|&at| frame[at] == b']').collect();
        Self { frame, list_ends, items, view, object }
    }

    pub fn into_pieces(self) -> impl Iterator<Item = Vec<u8>> {
        (0..self.pieces()).map(move |index| self.piece(index))
    }

    pub fn pieces(&self) -> usize {
        self.items.len() / OBJECTS_PER_PIECE + 1
    }

    pub fn piece(&self, index: usize) -> Vec<u8> {
        let (before, items) = self.items.split_at(index * OBJECTS_PER_PIECE);
        let list_end = |(kind, _): &(Kind, T)| self.list_ends[*kind as usize];
        let (mut piece, mut written) = (
            Vec::with_capacity(items.len().min(OBJECTS_PER_PIECE) << 10),
            before.last().map_or(0, list_end),
        );
        for item in items.iter().take(OBJECTS_PER_PIECE) {
            let end = list_end(item);
            piece.extend(if written == end { b"," } else { &self.frame[written..end] });
            written = end;
            match (self.object)(&item.1, self.view) {
                Object::Node(node) => append(&mut piece, &node),
                Object::Link(link) => append(&mut piece, &link),
                Object::Prefix(prefix) => append(&mut piece, &prefix),
                Object::Srv6Sid(sid) => append(&mut piece, &sid),
                _ => {}
            }
        }
        if index + 1 == self.pieces() {
            piece.extend(self.frame[written..].iter().chain(b"\n"));
        }
        piece
    }
}

pub fn encode(message: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    append(&mut bytes, message);
    bytes
}

fn append(bytes: &mut Vec<u8>, message: &impl Serialize) {
    json::append(bytes, message).expect("the daemon's own messages hold no unknown enum value");
}
