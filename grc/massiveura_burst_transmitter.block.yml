id: massiveura_burst_transmitter
label: URA Burst Transmitter
category: '[Massive URA]/1 Radio'
flags: [python]

parameters:
  - id: scheme
    label: Scheme
    dtype: raw
    default: scheme
    hide: part
  - id: scheme_kind
    dtype: ${ __import__('massiveura').air.kinds.grc_dtype(scheme, 'MESSAGES') }
    hide: all
  - id: sample_rate
    label: Sample Rate
    dtype: real
    default: samp_rate
  - id: samples_per_symbol
    label: Samples/Symbol
    dtype: real
    default: '8'
  - id: rolloff
    label: Roll-off
    dtype: real
    default: '0.35'
    hide: part
  - id: beacon
    label: Beacon
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if beacon else 'part' }
  - id: mode
    label: Mode
    dtype: enum
    default: auto
    options: [auto, timed, bursts, continuous]
    option_labels: [Auto, Timed bursts, Plain bursts, Continuous]
  - id: frequency_offset
    label: Frequency Offset (Hz)
    dtype: real
    default: '0'
    hide: ${ 'none' if frequency_offset else 'part' }
  - id: peak
    label: Peak Amplitude
    dtype: real
    default: '0.7'
  - id: users
    label: Users
    dtype: int
    default: '1'
  - id: channels
    label: Channels
    dtype: int
    default: '1'
    hide: ${ 'part' if channels == 1 else 'none' }
  - id: fading
    label: Emulated Fading
    dtype: enum
    default: none
    options: [none, slot, frame]
    option_labels: ['None', Each slot, Each frame]
  - id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part
  - id: gap
    label: Gap (s)
    category: Packets
    dtype: raw
    default: None
    hide: ${ 'part' if gap is None else 'none' }
  - id: carrier_spread
    label: Carrier Spread
    category: Packets
    dtype: real
    default: '0.05'
    hide: part
  - id: max_queue
    label: Max Queue
    dtype: int
    default: '1000'
    hide: part
  - id: lead
    label: Lead (s)
    dtype: real
    default: '0.2'
    hide: part
  - id: clock
    label: Clock
    dtype: raw
    default: None
    hide: part
  - id: actual_rate
    label: Actual Rate
    dtype: raw
    default: None
    hide: part
  - id: length_tag
    label: Length Tag Key
    dtype: string
    default: packet_len
    hide: ${ 'all' if mode == 'continuous' else 'none' }

inputs:
  - domain: message
    id: payloads
    optional: ${ beacon }

outputs:
  - label: out
    domain: stream
    dtype: complex
    vlen: ${ channels }
  - domain: message
    id: sent
    optional: true
  - domain: message
    id: ready
    optional: true

asserts:
  - ${ sample_rate > 0 }
  - ${ samples_per_symbol == 1 or 2 <= samples_per_symbol <= 1024 }
  - ${ 0 < rolloff <= 1 }
  - ${ 0 < peak <= 1 }
  - ${ users >= 1 }
  - ${ 1 <= channels <= 64 }
  - ${ seed >= 0 }
  - ${ max_queue >= users }
  - ${ lead > 0 }
  - ${ clock is None or callable(clock) }
  - ${ actual_rate is None or callable(actual_rate) }
  - ${ abs(frequency_offset) < sample_rate / 2 }
  - ${ gap is None or (mode == 'continuous' and gap >= 0) }
  - ${ 0 <= carrier_spread <= 0.25 }
  - ${ not (getattr(scheme, 'has_packets', False) and (mode == 'timed' or fading == 'slot' or beacon)) }
  - ${ len(length_tag) > 0 }

templates:
  imports: |-
    import massiveura as mu
    from gnuradio import massiveura
  make: |-
    massiveura.burst_transmitter(
        scheme=${scheme},
        sample_rate=${sample_rate},
        samples_per_symbol=${samples_per_symbol},
        rolloff=${rolloff},
        beacon=${beacon},
        peak=${peak},
        users=${users},
        channels=${channels},
        fading='${fading}',
        seed=${seed},
        max_queue=${max_queue},
        lead=${lead},
        clock=${clock},
        length_tag=${length_tag},
        mode='${mode}',
        frequency_offset=${frequency_offset},
        gap=${gap},
        carrier_spread=${carrier_spread},
        actual_rate=${actual_rate},
    )

documentation: |-
  Sends payloads as pulse-shaped frames, or as packets if the scheme has a preamble.

  Mode: Timed bursts are for frames and a USRP Sink: frame n starts n frame periods after the radio's time zero, so radios that share a clock share the frames. Plain bursts have a length tag and no time. Continuous is an endless stream with no tags, silent while nothing is sent: it suits any radio, and needs a Throttle without one. Auto is Timed for frames and Plain for packets.
  Frequency Offset: puts the signal above the radio's centre, away from its DC.
  Beacon: adds a user with a known payload to every frame, idle ones too. Not for packets.
  Peak Amplitude: no sample's magnitude passes it.
  Users: how many payloads a frame this radio plays. Their packets each get their own start and carrier.
  Channels: the radio's transmit channels. For more than one, follow this block with Vector to Streams.
  Emulated Fading: a Rayleigh fading for each user on each channel. Packets take None or Each frame.
  Gap: seconds of silence after each packet of a continuous stream. None is 64 symbols.
  Carrier Spread: how far the carriers of several users' packets lie from the radio's, as a share of the symbol rate.
  Max Queue: payloads that may wait. Further ones are logged, counted and skipped.
  Lead: how long before their time samples are made.
  Clock: a function that returns the radio's time, such as lambda: self.usrp.get_time_now().get_real_secs(). None is this computer's clock.
  Actual Rate: a function that returns the rate that the radio really gives, such as lambda: self.usrp.get_samp_rate(). The symbol rate stays as it was set.
  Length Tag Key: the USRP Sink's "TSB tag name".

  payloads: payload PDUs, which share frames, or frame PDUs.
  out: the samples. A burst's first has the length tag, and "tx_time" if it is timed.
  sent: a frame PDU for each frame, for an error counter.
  ready: a message whenever few frames wait, for a traffic source.

file_format: 1
