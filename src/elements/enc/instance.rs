//! The codec's encoder for one input format, with the settings and warnings that it has had.

use gst_video::VideoInfo;

use super::h264_output::H264Output;
use super::latency::LatencyBudget;
use super::properties::Settings;
use super::rate::RateSettings;
use crate::codec::stream::VideoDescription;
use crate::codec::{ConfigError, Encoder, EncoderConfig, Error, InputFrame, Packet, Tools};
use crate::elements::base::BaseEncoder;
use crate::elements::frames;
use crate::elements::profile::Profile;

/// A change in any of this needs a new encoder.
#[derive(Clone, PartialEq)]
pub struct InputFormat {
    pub info: VideoInfo,
    pub video: VideoDescription,
    /// The most that downstream takes.
    pub profile: Profile,
}

/// What an H.264 base needs to know of the element and its neighbours.
pub struct BaseSetup {
    pub output: H264Output,
    pub accepted: gst::Caps,
    pub is_behind_tee: bool,
}

pub struct EncoderInstance {
    pub input: InputFormat,
    pub encoder: Encoder,
    /// False if the user has given the base encoder a longer delay.
    pub keeps_budget: bool,
    /// What the encoder was last given, even if it refused.
    rate: RateSettings,
    /// Those that have been posted.
    warnings: Vec<String>,
}

impl EncoderInstance {
    /// Goes on with the stream of `earlier`, which must have been drained.
    pub fn new(
        input: InputFormat,
        budget: LatencyBudget,
        settings: &Settings,
        earlier: Option<&Self>,
        base: Option<BaseSetup>,
    ) -> Result<Self, Error> {
        let unknown = Error::Config(ConfigError::Input("its format is not known"));
        let mut config = EncoderConfig::new(frames::picture_format(&input.info).ok_or(unknown)?);
        config.video = input.video;
        config.max_delay = budget.frames(&input.info);
        config.first_delay = budget.first_frames(&input.info);
        if base.as_ref().is_some_and(|base| !base.is_behind_tee) {
            // An early first frame may cost H.264 a key frame.
            config.first_delay = usize::MAX;
        }
        let max_delay = config.max_delay;
        settings.configure(&mut config).map_err(Error::Config)?;
        let excluded = input.profile.excluded_tools();
        if let Some(tool) =
            Tools::NAMED.iter().find(|tool| (config.tools_on & excluded).contains(tool.0))
        {
            return Err(Error::Config(ConfigError::ToolBeyondProfile(tool.1)));
        }
        config.tools_off |= excluded;
        if config.intra_refresh && input.profile == Profile::Base {
            let reason = "profile=base, which the caps behind the encoder ask for";
            return Err(Error::Config(ConfigError::IntraRefresh(reason)));
        }

        let mut encoder = match base {
            None => Encoder::new(config)?,
            Some(BaseSetup { output, accepted, .. }) => Encoder::over_base(config, |config| {
                Ok(Box::new(BaseEncoder::new(&output.choices, config, accepted, output.base_caps)?))
            })?,
        };
        let keeps_budget = encoder.delay() <= max_delay;
        let mut warnings = Vec::new();
        if let Some(earlier) = earlier {
            encoder.continue_from(&earlier.encoder);
            warnings.clone_from(&earlier.warnings);
        }
        Ok(Self { input, encoder, keeps_budget, rate: settings.rate.clone(), warnings })
    }

    /// Codes a frame of no use but for its headers.
    pub fn blank_packet(mut self) -> Result<Option<Packet>, Error> {
        let (picture, attachments) = (self.encoder.blank_picture(), Vec::new());
        let frame =
            InputFrame { picture, id: 0, time: None, duration: None, force_key: true, attachments };
        Ok(self.encoder.push(frame)?.into_iter().chain(self.encoder.drain()?).next())
    }

    /// Passes on the live properties. Rates that make no sense fail once, and the old ones stay.
    pub fn follow(&mut self, settings: &Settings) -> Result<(), Error> {
        self.encoder.set_quantizer(settings.quantizer as f32);
        self.encoder.set_active_layers(settings.active_layers as usize);
        if self.rate == settings.rate {
            return Ok(());
        }
        self.rate = settings.rate.clone();
        self.encoder.set_rate(&self.rate.parse().map_err(Error::Config)?)
    }

    /// The encoder's warnings that no earlier call has returned.
    pub fn new_warnings(&mut self) -> Vec<String> {
        let mut new = self.encoder.warnings().to_vec();
        new.retain(|warning| !self.warnings.contains(warning));
        self.warnings.extend_from_slice(&new);
        new
    }
}
