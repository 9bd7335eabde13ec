//! Tests of the elements in real pipelines. They are one program, as each costs a link.

mod bitrate_limit;
mod choosing;
mod damage;
mod encoder;
mod endurance;
mod files;
mod footage;
mod formats;
mod gaps;
mod interface;
mod key_frames;
mod kit;
mod lifecycle;
mod limits;
mod live;
mod manual;
mod mp4;
mod rate;
mod receiving;
mod recording;
mod rtp;
mod scripts;
mod seeking;
mod switching;
mod timing;
mod zero_copy;
