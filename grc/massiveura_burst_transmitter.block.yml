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
    dtype: ${ __import__('massiveura').air.kinds.grc_dtype(scheme, 'ANY') }
    hide: all
  - id: source
    label: Input
    dtype: enum
    default: pdus
    options: [pdus, lanes]
    option_labels: [PDUs, A mapper's lanes]
    hide: part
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
    hide: ${ 'none' if beacon else 'all' if not hasattr(scheme, 'slots') or getattr(scheme, 'has_packets', False) else 'part' }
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
    dtype: raw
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
  - id: gains_db
    label: Gains (dB)
    dtype: raw
    default: None
    hide: ${ 'part' if gains_db is None else 'none' }
  - id: spread_db
    label: Gain Spread (dB)
    dtype: real
    default: '0'
    hide: ${ 'none' if spread_db else 'part' }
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
    hide: ${ 'none' if gap is not None else 'part' if getattr(scheme, 'has_packets', False) and mode == 'continuous' else 'all' }
  - id: radio_buffer
    label: Radio's Buffer
    category: Packets
    dtype: raw
    default: None
    hide: ${ 'none' if radio_buffer is not None else 'all' if mode == 'timed' else 'part' }
  - id: carrier_spread
    label: Carrier Spread
    category: Packets
    dtype: real
    default: '0.05'
    hide: ${ 'part' if getattr(scheme, 'has_packets', False) and users > 1 else 'all' }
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
    hide: ${ 'part' if mode == 'timed' or mode == 'auto' and not getattr(scheme, 'has_packets', False) else 'all' }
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
    hide: ${ source == 'lanes' }
  - label: lanes
    domain: stream
    dtype: complex
    vlen: ${ users }
    hide: ${ source != 'lanes' }

outputs:
  - label: out
    domain: stream
    dtype: complex
    vlen: ${ channels }
  - domain: message
    id: sent
    optional: true
    hide: ${ source == 'lanes' and hasattr(scheme, 'slots') }
  - domain: message
    id: ready
    optional: true
    hide: ${ source == 'lanes' }

asserts:
  - ${ sample_rate > 0 }
  - ${ samples_per_symbol == 1 or 2 <= samples_per_symbol <= 1024 }
  - ${ 0 < rolloff <= 1 }
  - ${ peak is None or 0 < peak <= 1 }
  - ${ 0 <= spread_db <= 100 }
  - ${ not (beacon and not hasattr(scheme, 'slots')) }
  - ${ users >= 1 }
  - ${ 1 <= channels <= 64 }
  - ${ seed >= 0 }
  - ${ max_queue >= (users if hasattr(scheme, 'slots') else 1) }
  - ${ lead > 0 }
  - ${ clock is None or callable(clock) }
  - ${ actual_rate is None or callable(actual_rate) }
  - ${ abs(frequency_offset) < sample_rate / 2 }
  - ${ gap is None or (mode == 'continuous' and gap >= 0) }
  - ${ radio_buffer is None or radio_buffer >= 0 }
  - ${ 0 <= carrier_spread <= 0.25 }
  - ${ not (getattr(scheme, 'has_packets', False) and (mode == 'timed' or fading == 'slot' or beacon)) }
  - ${ len(length_tag) > 0 }

templates:
  imports: |-
    import massiveura as mu
    from gnuradio import massiveura
  make: |-
    massiveura.${ 'lane' if source == 'lanes' else 'burst' }_transmitter(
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
        gains_db=${gains_db},
        spread_db=${spread_db},
        radio_buffer=${radio_buffer},
    )

documentation: |-
  Sends payloads as pulse-shaped frames, or as packets if the scheme has a preamble. With pilots as the scheme, it takes user ids, and a frame is one slot.

  Input: PDUs, or the symbols of a Codeword Mapper or Pilot Mapper. Users is then the mapper's Max Users.
  Mode: Timed bursts are for frames and a USRP Sink: frame n starts n frame periods after the radio's time zero, so radios that share a clock share the frames. Plain bursts have a length tag and no time. Continuous is an endless stream with no tags, silent while nothing is sent: it suits any radio, and needs a Throttle without one. Auto is Timed for frames and pilots, and Plain for packets.
  Frequency Offset: puts the signal above the radio's centre, away from its DC.
  Beacon: adds a user with a known payload to every frame, idle ones too. Not for packets.
  Peak Amplitude: no sample's magnitude passes it. None, for a loopback, gives a user of 0 dB the power 1.
  Users: how many payloads a frame, or pilots a slot, this radio plays. Their packets each get their own start and carrier.
  Channels: the radio's transmit channels. For more than one, follow this block with Vector to Streams.
  Emulated Fading: a Rayleigh fading for each user on each channel. Packets take None or Each frame. More than some 10 pilots a channel need Each slot.
  Gains: a list of all users' gains, or a dictionary of some, such as {17: -6}: by id for pilots, and else by place in the frame.
  Gain Spread: the other users' gains are drawn from 0 to this, once, by the Seed.
  Gap: seconds of silence after each packet of a continuous stream. None is 64 symbols.
  Radio's Buffer: samples that the radio sends only as a whole. Silence then pushes out a lone burst, and the end of the run. 0 adds none. None is a HackRF's from 2 MS/s up, unless the samples go to a USRP Sink.
  Carrier Spread: how far the carriers of several users' packets lie from the radio's, as a share of the symbol rate.
  Max Queue: payloads, or slots of pilots, that may wait. Further ones are logged, counted and skipped.
  Lead: how long before their time samples are made.
  Clock: a function that returns the radio's time, such as lambda: self.usrp.get_time_now().get_real_secs(). None is this computer's clock.
  Actual Rate: a function that returns the rate that the radio really gives, such as lambda: self.usrp.get_samp_rate(). The symbol rate stays as it was set.
  Length Tag Key: the USRP Sink's "TSB tag name".

  payloads: payload PDUs, which share frames, or frame PDUs. For pilots, user ids.
  lanes: a mapper's output, in their place.
  out: the samples. A burst's first has the length tag, and "tx_time" if it is timed.
  sent: a frame PDU for each frame, for an error counter.
  ready: a message whenever few frames wait, for a traffic source.

file_format: 1
