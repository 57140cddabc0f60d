id: massiveura_radio_channel
label: URA Radio Channel
category: '[Massive URA]/3 Simulation'
flags: [python]

parameters:
  - id: antennas
    label: Antennas
    dtype: int
    default: '8'
  - id: sample_rate
    label: Sample Rate
    dtype: real
    default: samp_rate
  - id: samples_per_symbol
    label: Samples/Symbol
    dtype: real
    default: '8'
  - id: transmitters
    label: Transmitters
    dtype: int
    default: '1'
  - id: separate_streams
    label: Input
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [One vector stream, Separate streams]
    hide: ${ 'part' if transmitters > 1 else 'all' }
  - id: gains
    label: Gains
    dtype: raw
    default: '1.0'
  - id: noise_variance
    label: Noise Variance
    dtype: real
    default: '0.001'
  - id: fading
    label: Fading
    dtype: enum
    default: fixed
    options: [fixed, burst, none]
    option_labels: [One draw, Each burst, None (cables)]
  - id: delay
    label: Delay (symbols)
    dtype: raw
    default: '0.0'
  - id: carrier_offset_hz
    label: Carrier Offset (Hz)
    dtype: raw
    default: '0.0'
  - id: clock_ppm
    label: Clock Error (ppm)
    dtype: raw
    default: '0.0'
  - id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part
  - id: length_tag
    label: Length Tag Key
    dtype: string
    default: packet_len
    hide: part
  - id: doppler_hz
    label: Doppler (Hz)
    category: Paths
    dtype: real
    default: '0.0'
    hide: ${ 'none' if doppler_hz else 'all' if fading == 'none' else 'part' }
  - id: rician_factor
    label: Rician Factor
    category: Paths
    dtype: real
    default: '0.0'
    hide: ${ 'none' if rician_factor else 'all' if fading == 'none' else 'part' }
  - id: correlation
    label: Antenna Correlation
    category: Paths
    dtype: real
    default: '0.0'
    hide: ${ 'none' if correlation else 'all' if fading == 'none' else 'part' }
  - id: echo_delay
    label: Echo Delay
    category: Paths
    dtype: real
    default: '0.0'
    hide: ${ 'none' if echo_delay else 'all' if fading == 'none' else 'part' }
  - id: echoes
    label: Echoes
    category: Paths
    dtype: int
    default: '2'
    hide: ${ 'part' if echo_delay else 'all' }
  - id: echo_decay_db
    label: Echo Decay (dB)
    category: Paths
    dtype: real
    default: '4.0'
    hide: ${ 'part' if echo_delay else 'all' }

inputs:
  - label: in
    domain: stream
    dtype: complex
    vlen: ${ 1 if separate_streams else transmitters }
    multiplicity: ${ transmitters if separate_streams else 1 }

outputs:
  - label: out
    domain: stream
    dtype: complex
    vlen: ${ antennas }

asserts:
  - ${ antennas >= 1 }
  - ${ sample_rate > 0 }
  - ${ 2 <= samples_per_symbol <= 1024 }
  - ${ 1 <= transmitters <= 1024 }
  - ${ noise_variance >= 0 }
  - ${ seed >= 0 }
  - ${ 0 <= doppler_hz <= 0.01 * sample_rate / samples_per_symbol }
  - ${ rician_factor >= 0 }
  - ${ 0 <= correlation < 1 }
  - ${ 0 <= echo_delay <= 64 }
  - ${ 1 <= echoes <= 16 }
  - ${ echo_decay_db >= 0 }
  - ${ fading != 'none' or not (doppler_hz or rician_factor or correlation or echo_delay) }

templates:
  imports: |-
    from gnuradio import massiveura
    from massiveura.channel import PathLoss, SiteMap, UniformDb
  make: |-
    massiveura.radio_channel(
        antennas=${antennas},
        sample_rate=${sample_rate},
        samples_per_symbol=${samples_per_symbol},
        transmitters=${transmitters},
        gains=${gains},
        noise_variance=${noise_variance},
        separate_streams=${separate_streams},
        length_tag=${length_tag},
        fading='${fading}',
        seed=${seed},
        delay=${delay},
        carrier_offset_hz=${carrier_offset_hz},
        clock_ppm=${clock_ppm},
        doppler_hz=${doppler_hz},
        rician_factor=${rician_factor},
        correlation=${correlation},
        echo_delay=${echo_delay},
        echoes=${echoes},
        echo_decay_db=${echo_decay_db},
    )
  # The names are quoted because GRC would rewrite a keyword that is also a variable's name.
  callbacks:
    - 'update(**{"gains": ${gains}})'
    - 'update(**{"noise_variance": ${noise_variance}})'

documentation: |-
  The air between radios: fades, delays and offsets a Burst Transmitter's samples onto an array, and adds noise.

  For the paper's model, in which each user fades independently at each antenna, let the transmitter do the fading: give it as many Channels as there are antennas, Emulated Fading "Each slot" and Peak Amplitude None. Here, set Transmitters to that number and Fading to None. The SNR of a user of 0 dB is then Gains / Noise Variance.

  Transmitters: streams that come in: separate radios, which must all be in Continuous mode, or the Channels of one.
  Gains: mean power gains, linear: one number, one a transmitter, UniformDb(low_db, high_db), PathLoss(edge_power, exponent, shadowing_db), or SiteMap(power, sites) for antennas at several sites.
  Noise Variance: in the band of the symbol rate. A sample holds Samples/Symbol times as much.
  Fading: Rayleigh, between each transmitter and antenna. Each burst draws it anew after each burst, or run of timed bursts. None joins stream k to antenna k, taking the fewer in turn.
  Delay, Carrier Offset, Clock Error: one number for all transmitters, or a list of one each. The delay may be fractional.
  Doppler: the largest shift, with which the fading moves.
  Rician Factor, Antenna Correlation, Echo Delay: as in the Rayleigh Channel.

  in: the radios' samples. A burst with a length tag comes out whole, and timed bursts keep their distance.
  out: one vector of the antennas' samples, with "rx_time" if the bursts are timed. Set the receiver's Input to one vector stream.

file_format: 1
