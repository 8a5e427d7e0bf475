/** The gain of `kalrx.Audio`, step for step. receiver/kalrx/kernels/loudness.py explains each name. */

/** Seconds of hang, and the dB a second at which the gain then starts to rise. @type {Record<string, number[]>} */
const SPEEDS = { fast: [0.25, 30], medium: [0.8, 15], slow: [2.5, 8] };
const [TARGET, CEILING, MODULATED, IDLE] = [0.42, 0.58, 0.7, 0.06];
const [BLOCK, BLOCKS, SUSTAINED] = [0.01, 32, 8];
const [FASTEST, CONVINCING, FADE_IN, SILENCE] = [150, 0.6, 0.035, 1e-30];

export class Agc {
  speed = "medium";
  /** The estimate at full modulation, or 0 if no carrier gives a scale. */
  fullScale = 0;
  /** Seconds for which samples may still be those of another station. */
  unsettled = 0;
  #peaks = new Float64Array(BLOCKS);
  #count = 0;
  #peak = 0;
  #held = 0;
  #level = 0;
  #waited = 0;
  #paused = false;
  #there = false;
  #lasted = 0;
  #heard = false;
  #blockPeak = 0;
  #gain = 0;

  /** The gain for each sample. @param {Float64Array} sizes Their magnitudes. @param {boolean} present @param {number} rate */
  gains(sizes, present, rate) {
    const [step, block] = [1 / rate, Math.max(Math.round(BLOCK * rate), 1)];
    const [release, slew] = [Math.exp(-step / 0.03), Math.min(step / 0.004, 1)];
    if (this.fullScale && present !== this.#there) {
      this.#forget();
      this.#peak = 0;
    }
    this.#there = present;
    return sizes.map((size) => {
      const seconds = ++this.#count * step;
      this.#held = size >= this.#peak ? 0 : this.#held + step;
      this.#peak = Math.max(this.#peak * (this.#held > 0.025 ? release : 1), size, SILENCE);
      this.#blockPeak = Math.max(this.#blockPeak, size);
      if (this.#count % block === 0) {
        this.#peaks[(this.#count / block) % BLOCKS] = this.#blockPeak;
        this.#blockPeak = 0;
        this.#follow(block * step, seconds);
      }
      const most = (this.fullScale ? MODULATED : CEILING) / this.#peak;
      this.#gain = Math.min(this.#gain + slew * (this.#aim(seconds) - this.#gain), most);
      return this.#gain * Math.min(seconds / FADE_IN, 1) ** 2;
    });
  }

  #forget() {
    this.#level = 0;
    this.#blockPeak = 0;
    this.#peaks.fill(0);
  }

  /** Move the level, once a block. @param {number} seconds @param {number} age */
  #follow(seconds, age) {
    const [hang, recovery] = SPEEDS[this.speed];
    const reached = this.#peaks.slice().sort()[BLOCKS - SUSTAINED];
    const sustained = reached >= 0.7 * this.#level ? reached : 0;
    this.#waited = sustained ? 0 : this.#waited + seconds;
    this.#paused = !this.#there || (this.#paused && !sustained);
    this.#lasted = this.#there ? this.#lasted + seconds : 0;
    this.#heard ||= this.#lasted > CONVINCING;
    this.#level = Math.max(this.#level, sustained);
    const overdue = this.#waited - hang;
    if (overdue > 0 && this.#peak < this.#level && (this.#there || this.fullScale || !this.#heard)) {
      const speed = Math.min(recovery * (1 + (4 * overdue) / hang), FASTEST);
      this.#level *= 10 ** ((-(this.#paused && this.#there ? FASTEST : speed) * seconds) / 20);
    }
    if (this.unsettled > 0 || age < FADE_IN) {
      this.unsettled -= seconds;
      this.#heard = false;
      this.#forget();
    }
  }

  /** The gain to move towards. @param {number} age Seconds. */
  #aim(age) {
    if (this.fullScale) {
      const size = Math.max(this.#level, this.#peak);
      return Math.min(MODULATED / this.fullScale, (this.#there ? MODULATED : IDLE) / size);
    }
    const gain = Math.min(TARGET / Math.max(this.#level, SILENCE), CEILING / this.#peak);
    if (this.#heard || this.#there) return gain;
    return gain * Math.max(0.5 - 0.4 * Math.max(age - 0.5, 0), IDLE / TARGET);
  }
}
