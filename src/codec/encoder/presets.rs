//! The speed presets, as one table of settings. Each lists what differs from the next slower one.
//!
//! The values trade time against size, and were tuned on the clips of docs/performance.md.

use crate::codec::tools::Tools;

/// How much time the encoder spends to save bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Preset {
    /// The fastest, for live video on small machines.
    Ultrafast,
    Veryfast,
    Fast,
    #[default]
    Medium,
    Slow,
}

#[derive(Clone, Copy, Debug)]
pub struct PresetSettings {
    pub tools: Tools,
    pub max_mini_gop: usize,
    /// Frames that the look-ahead sees beyond the mini-GOP being coded, where latency allows.
    pub lookahead: usize,
    /// The frames taken to follow where the look-ahead ends but the video doesn't.
    pub horizon: f32,
    /// The most references to pictures of the same layer.
    pub references: usize,
    /// Frames on each side that the temporal filter (MCTF) blends into a picture.
    pub mctf_radius: usize,
    /// Above hierarchy level 0, MCTF skips pictures fewer frames than this from their reference.
    pub mctf_min_distance: f32,
    /// Between frames at most this far apart, the look-ahead searches only one block in four.
    pub sparse_motion_within: u64,
    /// Only pictures of this many levels of the hierarchy get Wiener filters.
    pub wiener_levels: u8,
    pub chroma_qp_offset: i8,
    /// For a screen, where the eye knows the colour of each word and of the page behind it.
    pub screen_chroma_qp_offset: i8,
    pub search: SearchSettings,
    /// Pictures at earlier levels of the hierarchy do without [`SearchSettings::realtime`].
    pub realtime_from_level: u8,
    /// Replaces `search` for pictures with no temporal reference, at zero latency.
    pub fast_intra: Option<SearchSettings>,
    /// Whether the substreams of a picture are searched at once, as no other picture can be.
    pub parallel_substreams: bool,
    pub screen: ScreenSettings,
    /// Whether all frames are taken to show a screen, without detection.
    pub is_screen: bool,
}

/// What mode decision tries. Fields that end in `_above` or `_below` are in bits for each sample of
/// the CU's side (`SearchNode::threshold`). Those that end in `_within` are ratios of two costs.
#[derive(Clone, Copy, Debug)]
pub struct SearchSettings {
    /// Early skip: nothing else is tried if skipping with the first merge candidate costs less.
    pub early_skip_below: f32,
    /// How many merge candidates are ranked by SATD.
    pub merge_candidates: usize,
    /// How many of the ranked candidates get a full RD trial.
    pub merge_trials: usize,
    /// Motion is searched if the best merged block has a residual, or costs more than this.
    pub motion_search_above: f32,
    /// If the best merge candidate's squared error is above this, motion is searched before any RD
    /// trial, and only the better of the two by SATD gets one.
    pub motion_first_above: f32,
    /// A CU is split without a trial if the best merge candidate's squared error is above this, and
    /// its left and upper neighbours are both deeper in the coding tree.
    pub early_split_above: f32,
    /// In an intra picture, a CU is split without a trial if both neighbours are at least this
    /// many levels deeper.
    pub intra_early_split_depth: usize,
    /// A split is tried if the whole CU's RD cost, with extra weight on its bits, is above this.
    pub split_above: f32,
    /// An inter CU tries partitions and other transforms if the geometric mean of its RD cost and
    /// of lambda times its bits is above this.
    pub inter_refine_above: f32,
    /// Rings in the star search for a vector. Ring n lies 2^n samples from the centre.
    pub star_rings: i16,
    /// The most quarter-sample steps that refine a vector.
    pub subpel_steps: usize,
    /// The most rounds in which one vector of a bi-prediction is refined against the other.
    pub bipred_refinements: usize,
    /// Inter partitions are tried if the whole CU costs less than this many times its quarters.
    pub inter_parts_within: f32,
    /// Whether asymmetric motion partitions (AMP) are tried beside halves.
    pub amp: bool,
    /// How many of the three splits of the transform tree (RQT) an inter residual tries.
    pub transform_splits: usize,
    /// How many transform pairs of each set are tried.
    pub transform_pairs: usize,
    /// How many pairs beside the first are quantised, at most.
    pub pair_trials: usize,
    /// Intra is tried if the best inter block has a residual, or costs more than this.
    pub intra_above: f32,
    /// Intra gets an RD trial if its SATD cost is at most this many times the best inter one.
    pub intra_within: f32,
    /// The step between the angular modes that are ranked first, before those next to the best.
    pub intra_angle_step: usize,
    /// How many intra modes get a full RD trial.
    pub intra_trials: usize,
    /// Whether those trials only estimate the cost of their coefficients, and quantise none.
    pub rough_intra: bool,
    /// Intra partitions are tried if the whole CU costs less than this many times its quarters.
    pub intra_parts_within: f32,
    /// The side of the largest intra CU that is tried in halves.
    pub largest_intra_halves: usize,
    /// Takes the place of all the above for camera video, unless it is lossless.
    pub realtime: Option<RealtimeSettings>,
}

/// What the search for real time tries. Fields that end in `_above` are estimated RD costs, in bits
/// for each sample of the CU's side.
#[derive(Clone, Copy, Debug)]
pub struct RealtimeSettings {
    /// Anything but the first merge candidate is tried if that costs more than this.
    pub merge_above: f32,
    pub merge_candidates: usize,
    /// Motion is searched in the first reference if the best merge candidate costs more than this.
    pub motion_search_above: f32,
    /// The second reference and bi-prediction are tried if the best so far costs more than this.
    pub bipred_above: f32,
    /// A searched vector is refined by quarter samples if it costs more than this.
    pub subpel_above: f32,
    /// In a picture that has references.
    pub intra_above: f32,
    /// For the part of the cost that smaller blocks could save.
    pub split_above: f32,
    /// An inter residual is transformed if a few coefficients may have more energy, in bits.
    pub transform_above: f32,
    /// In a picture that has no references.
    pub intra_split_above: f32,
    /// There, a CU is split without an estimate if its source has more detail than this...
    pub intra_detail_split: f32,
    /// ...and stays whole without one if it has less than this.
    pub intra_detail_whole: f32,
    /// Rounds in which the best intra direction is turned, each by half as much as the last.
    pub intra_refinements: usize,
    /// Whether levels are chosen by RDOQ, or only rounded.
    pub rdoq: bool,
    /// How many of the most probable intra modes are ranked.
    pub probable_modes: usize,
}

/// What mode decision tries beside [`SearchSettings`], in the CTUs that show text or graphics.
#[derive(Clone, Copy, Debug)]
pub struct ScreenSettings {
    /// The most places from the hash search that an 8x8 block is compared with.
    pub matches: usize,
    /// Whether a block copy is tried in halves and quarters.
    pub copy_parts: bool,
    /// A CU is crowded if it has this many corners...
    pub crowded_corners: usize,
    /// ...and a longer side than this. It is then not tried as intra, or with a residual.
    pub largest_crowded: usize,
    /// Whether text gets a motion search beside the hash search.
    pub searches_motion: bool,
    /// Takes the place of the look-ahead's scale on the thresholds of [`SearchSettings`]: the
    /// residual of text says little about its bits.
    pub early_exit_scale: f32,
    /// Text is tried as intra if the best copy or motion costs more than this many bits.
    pub intra_above: f32,
    /// Whether slanted intra modes are tried.
    pub angular: bool,
    /// A kind of residual gets an RD trial if its rough cost is within this factor of the least.
    pub kinds_within: f32,
    /// Whether a palette is tried over inter predictions and copies too.
    pub palette_over_all: bool,
}

const SLOW: PresetSettings = PresetSettings {
    tools: Tools::all(),
    max_mini_gop: 32,
    lookahead: 32,
    horizon: 64.0,
    references: 4,
    mctf_radius: 4,
    mctf_min_distance: 2.0,
    sparse_motion_within: 0,
    wiener_levels: 5,
    chroma_qp_offset: -1,
    screen_chroma_qp_offset: -5,
    search: SearchSettings {
        early_skip_below: 0.3,
        merge_candidates: 6,
        merge_trials: 6,
        motion_search_above: 1.0,
        motion_first_above: f32::INFINITY,
        early_split_above: f32::INFINITY,
        intra_early_split_depth: 4,
        split_above: 2.5,
        inter_refine_above: 0.0,
        star_rings: 5,
        subpel_steps: 3,
        bipred_refinements: 4,
        inter_parts_within: f32::INFINITY,
        amp: true,
        transform_splits: 3,
        transform_pairs: 6,
        pair_trials: 4,
        intra_above: 3.0,
        intra_within: 1.35,
        intra_angle_step: 4,
        intra_trials: 4,
        rough_intra: false,
        intra_parts_within: 1.2,
        largest_intra_halves: 64,
        realtime: None,
    },
    realtime_from_level: 0,
    fast_intra: None,
    parallel_substreams: false,
    screen: ScreenSettings {
        matches: 512,
        copy_parts: true,
        crowded_corners: 12,
        largest_crowded: 64,
        searches_motion: true,
        early_exit_scale: 0.5,
        intra_above: 24.0,
        angular: true,
        kinds_within: 1.3,
        palette_over_all: true,
    },
    is_screen: false,
};

const MEDIUM: PresetSettings = PresetSettings {
    tools: SLOW.tools.difference(Tools::PAIR_INFERENCE),
    references: 3,
    search: SearchSettings {
        early_skip_below: 1.2,
        merge_trials: 3,
        motion_search_above: 3.2,
        split_above: 6.5,
        inter_refine_above: 5.0,
        star_rings: 1,
        subpel_steps: 1,
        bipred_refinements: 0,
        inter_parts_within: 0.0,
        amp: false,
        transform_splits: 1,
        pair_trials: 1,
        intra_above: 6.0,
        intra_within: 1.25,
        intra_angle_step: 8,
        intra_trials: 3,
        rough_intra: true,
        intra_parts_within: 1.1,
        largest_intra_halves: 32,
        ..SLOW.search
    },
    screen: ScreenSettings { matches: 128, largest_crowded: 16, kinds_within: 1.1, ..SLOW.screen },
    ..SLOW
};

const FAST: PresetSettings = PresetSettings {
    tools: MEDIUM.tools.difference(Tools::MOTION_REFINEMENT),
    mctf_radius: 3,
    mctf_min_distance: 8.0,
    sparse_motion_within: 2,
    wiener_levels: 3,
    search: SearchSettings {
        early_skip_below: 1.8,
        merge_trials: 1,
        motion_search_above: 7.0,
        motion_first_above: 30.0,
        early_split_above: 35.0,
        intra_early_split_depth: 2,
        split_above: 28.0,
        inter_refine_above: 10.0,
        transform_pairs: 4,
        intra_above: 24.0,
        intra_within: 1.2,
        largest_intra_halves: 16,
        ..MEDIUM.search
    },
    screen: ScreenSettings { matches: 64, angular: false, kinds_within: 1.0, ..MEDIUM.screen },
    ..MEDIUM
};

const VERYFAST: PresetSettings = PresetSettings {
    tools: FAST.tools.difference(Tools::TRELLIS_QUANTISATION).difference(Tools::TRANSFORM_PAIRS),
    references: 2,
    mctf_radius: 2,
    mctf_min_distance: 16.0,
    sparse_motion_within: 32,
    wiener_levels: 2,
    search: SearchSettings {
        early_skip_below: 3.2,
        motion_search_above: 10.0,
        motion_first_above: 20.0,
        early_split_above: 25.0,
        split_above: 34.0,
        star_rings: 0,
        intra_within: 1.05,
        intra_angle_step: 16,
        intra_trials: 1,
        intra_parts_within: 1.0,
        largest_intra_halves: 0,
        realtime: Some(REORDERED_REALTIME),
        ..FAST.search
    },
    realtime_from_level: 2,
    screen: ScreenSettings {
        matches: 32,
        intra_above: 36.0,
        largest_crowded: 8,
        searches_motion: false,
        palette_over_all: false,
        ..FAST.screen
    },
    ..FAST
};

const ULTRAFAST: PresetSettings = PresetSettings {
    tools: VERYFAST.tools.difference(Tools::TRANSFORM_SKIP),
    lookahead: 16,
    mctf_radius: 1,
    wiener_levels: 1,
    search: SearchSettings {
        early_skip_below: 4.0,
        merge_candidates: 4,
        motion_search_above: 16.0,
        motion_first_above: 16.0,
        early_split_above: 20.0,
        intra_early_split_depth: 1,
        split_above: 36.0,
        subpel_steps: 0,
        transform_splits: 0,
        intra_within: 1.0,
        intra_parts_within: 0.0,
        realtime: Some(RealtimeSettings {
            merge_above: 2.5,
            motion_search_above: 6.0,
            transform_above: 10.0,
            ..REORDERED_REALTIME
        }),
        ..VERYFAST.search
    },
    realtime_from_level: 0,
    screen: ScreenSettings {
        matches: 8,
        copy_parts: false,
        crowded_corners: 2,
        early_exit_scale: 0.8,
        intra_above: 56.0,
        ..VERYFAST.screen
    },
    ..VERYFAST
};

/// At zero latency. Only screens and lossless layers get more of `search` than its `realtime`.
const LIVE_ULTRAFAST: PresetSettings = PresetSettings {
    tools: ULTRAFAST.tools.difference(Tools::WIENER_FILTER).difference(Tools::RESAMPLING),
    // A key frame that is less fine takes less time.
    horizon: 4.0,
    mctf_radius: 0,
    search: SearchSettings {
        early_skip_below: 7.0,
        merge_candidates: 2,
        intra_above: f32::INFINITY,
        intra_within: 0.8,
        realtime: Some(ULTRAFAST_REALTIME),
        ..ULTRAFAST.search
    },
    ..ULTRAFAST
};

/// Fitting the resampler would stall each key frame, and saves next to nothing.
const LIVE_VERYFAST: PresetSettings = PresetSettings {
    tools: VERYFAST.tools.difference(Tools::RESAMPLING),
    mctf_radius: 1,
    wiener_levels: 3,
    search: SearchSettings { realtime: Some(VERYFAST_REALTIME), ..VERYFAST.search },
    realtime_from_level: 0,
    ..VERYFAST
};

const VERYFAST_REALTIME: RealtimeSettings = RealtimeSettings {
    merge_above: 1.5,
    merge_candidates: 6,
    motion_search_above: 6.0,
    bipred_above: 6.0,
    subpel_above: 10.0,
    intra_above: 16.0,
    split_above: 5.0,
    transform_above: 8.0,
    intra_split_above: 6.0,
    intra_detail_split: 400.0,
    intra_detail_whole: 4.0,
    intra_refinements: 1,
    rdoq: true,
    probable_modes: 4,
};

const REORDERED_REALTIME: RealtimeSettings = RealtimeSettings {
    motion_search_above: 4.5,
    split_above: 6.0,
    intra_refinements: 2,
    ..VERYFAST_REALTIME
};

const ULTRAFAST_REALTIME: RealtimeSettings = RealtimeSettings {
    merge_above: 4.5,
    merge_candidates: 3,
    motion_search_above: 11.0,
    bipred_above: 22.0,
    subpel_above: 100.0,
    intra_above: 36.0,
    split_above: 9.0,
    transform_above: 16.0,
    intra_split_above: 10.0,
    intra_detail_split: 70.0,
    intra_detail_whole: 70.0,
    intra_refinements: 0,
    rdoq: false,
    probable_modes: 2,
};

impl Preset {
    pub fn settings(self) -> PresetSettings {
        [ULTRAFAST, VERYFAST, FAST, MEDIUM, SLOW][self as usize]
    }

    /// A key frame has by far the most to code, and would stall a live stream. So it is searched
    /// with the settings of the next faster preset.
    pub fn settings_at_zero_latency(self) -> PresetSettings {
        let faster = [LIVE_ULTRAFAST, LIVE_ULTRAFAST, VERYFAST, FAST, MEDIUM][self as usize];
        let mut settings = [LIVE_ULTRAFAST, LIVE_VERYFAST, FAST, MEDIUM, SLOW][self as usize];
        settings.fast_intra =
            Some(SearchSettings { realtime: settings.search.realtime, ..faster.search });
        settings.parallel_substreams = true;
        // It needs a later reference.
        settings.tools -= Tools::MOTION_REFINEMENT;
        settings
    }
}

impl PresetSettings {
    /// Whether all pictures get the search for real time.
    pub fn is_realtime(&self) -> bool {
        self.search.realtime.is_some() && self.realtime_from_level == 0
    }

    /// For a picture at this level of the hierarchy.
    pub fn search_at(&self, level: u8, has_temporal_references: bool) -> SearchSettings {
        let search = self.fast_intra.filter(|_| !has_temporal_references).unwrap_or(self.search);
        SearchSettings {
            realtime: search.realtime.filter(|_| level >= self.realtime_from_level),
            ..search
        }
    }

    /// PSNR, as it is commonly weighted, values chroma more than the eye does.
    pub fn tuned_for_psnr(self) -> Self {
        Self { chroma_qp_offset: -3, screen_chroma_qp_offset: -3, ..self }
    }
}
