// A plot of the last half minute, on a canvas.

const span = 30_000;

export class Plot {
  #samples = [];

  // colors names a CSS variable for each series. The scale is at least floor high.
  constructor(canvas, { colors, format, floor }) {
    Object.assign(this, { canvas, colors, format, floor });
    new ResizeObserver(() => this.#draw()).observe(canvas);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#draw());
  }

  add(...values) {
    const time = performance.now();
    this.#samples = [...this.#samples.filter((sample) => sample.time >= time - span), { time, values }];
    this.#draw();
  }

  clear() {
    this.#samples = [];
    this.#draw();
  }

  #draw() {
    const { canvas } = this;
    const samples = this.#samples;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    const g = canvas.getContext("2d");
    g.scale(devicePixelRatio, devicePixelRatio);
    const style = getComputedStyle(canvas);
    const color = (name) => style.getPropertyValue(name).trim();

    const peak = roundUp(Math.max(this.floor, ...samples.flatMap((sample) => sample.values)));
    const [left, right, top, bottom] = [68, width - 4, 10, height - 18];
    const now = samples.at(-1)?.time;
    const x = (time) => right - ((now - time) / span) * (right - left);
    const y = (value) => bottom - (value / peak) * (bottom - top);

    Object.assign(g, { font: `11px ${style.fontFamily}`, textBaseline: "middle", textAlign: "right" });
    for (const value of [0, peak / 2, peak]) {
      g.fillStyle = color("--line");
      g.fillRect(left, Math.round(y(value)), right - left, 1);
      g.fillStyle = color("--dim");
      g.fillText(value ? this.format(value) : "0", left - 8, y(value));
    }
    g.fillText("now", right, height - 6);
    g.textAlign = "left";
    g.fillText(`${span / 1000} s ago`, left, height - 6);
    if (samples.length < 2) return;

    this.colors.forEach((name, i) => {
      g.beginPath();
      for (const sample of samples) g.lineTo(x(sample.time), y(sample.values[i]));
      // An earlier series is wider, so that it shows where a later one runs along it.
      Object.assign(g, { strokeStyle: color(name), lineWidth: 2 * (this.colors.length - i), lineJoin: "round" });
      g.stroke();
      g.lineTo(right, bottom);
      g.lineTo(x(samples[0].time), bottom);
      const fade = g.createLinearGradient(0, top, 0, bottom);
      fade.addColorStop(0, `${color(name)}55`);
      fade.addColorStop(1, `${color(name)}08`);
      g.fillStyle = fade;
      g.fill();
    });
  }
}

// roundUp returns a round number whose half is round too.
function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * [1, 2, 3, 4, 6, 8, 10].find((n) => n * unit >= value);
}
