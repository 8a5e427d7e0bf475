// A SoapySDR driver with no hardware. It plays a few stations by the clock, obeys tuning and gain, and has
// a cheap radio's faults: an image, a spike at 0 Hz, and a ppm setting that a careless retune overwrites.
// docs/radios.md lists its stations and the keys of its device string.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <chrono>
#include <cmath>
#include <map>
#include <stdexcept>
#include <thread>
#include <unistd.h>

namespace {

using Clock = std::chrono::steady_clock;
using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
using Names = std::vector<std::string>;

constexpr double BUFFER_SECONDS = 0.5, NOTE_SECONDS = 0.4, AUTOMATIC_GAIN = 30;
constexpr double NOTES[] = {392, 440, 523.25, 659.26, 587.33, 523.25, 440, 329.63};
constexpr int TABLE = 1 << 16;

// One cycle of RDS groups 0A and 2A (IEC 62106), coded differentially, as levels of +1 and -1.
std::vector<float> rds(unsigned identity, std::string name, std::string text) {
    name.resize(8, ' ');
    text += '\r';
    text.resize((text.size() + 3) / 4 * 4, ' ');
    std::vector<float> levels = {1};
    const auto block = [&](unsigned word, unsigned offset) {
        unsigned check = word << 10;
        for (int bit = 25; bit >= 10; bit--) check ^= (check >> bit & 1) * (0x5B9u << (bit - 10));
        const unsigned bits = word << 10 | (check ^ offset);
        for (int bit = 25; bit >= 0; bit--) levels.push_back(bits >> bit & 1 ? -levels.back() : levels.back());
    };
    const auto group = [&](unsigned b, unsigned c, unsigned d) {
        block(identity, 0x0FC), block(b, 0x198), block(c, 0x168), block(d, 0x1B4);
    };
    const auto two = [](const std::string &letters, size_t at) { return letters[at] << 8 | letters[at + 1]; };
    for (int pass = 0; pass < 2; pass++) {  // Twice, so that it ends on the level that it began with.
        for (unsigned k = 0; k < 4; k++) group(k, 0xE0CD, two(name, 2 * k));
        for (unsigned k = 0; k < text.size() / 4; k++) group(0x2000 | k, two(text, 4 * k), two(text, 4 * k + 2));
    }
    levels.pop_back();
    return levels;
}

enum Mode { AM, USB, FM, STEREO };
struct Station {
    double frequency, amplitude;
    Mode mode;
    std::vector<float> data = {};
    double phase = 0;
};

const std::vector<float> SINES = [] {
    std::vector<float> table(TABLE);
    for (int k = 0; k < TABLE; k++) table[k] = std::sin(2 * M_PI * k / TABLE);
    return table;
}();

float sine(double turns) { return SINES[static_cast<long long>(turns * TABLE) & (TABLE - 1)]; }
float cosine(double turns) { return sine(turns + 0.25); }

std::string option(const Kwargs &args, const char *key, const char *usual) {
    return args.count(key) ? args.at(key) : usual;
}

bool plugged(const std::string &plug) { return plug.empty() || access(plug.c_str(), F_OK) == 0; }

class Demo : public SoapySDR::Device {
    std::vector<Station> stations = {
        {100.3e6, 0.2, STEREO, rds(0xD001, "KALRX", "A tune on the left, and backwards on the right")},
        {99.7e6, 0.01, STEREO, rds(0xD002, "FAR AWAY", "The same tune, 26 dB weaker")},
        {14.2e6, 0.02, USB}, {7.22e6, 0.05, AM},   {118.3e6, 0.05, AM}, {118.7e6, 0.003, AM},
        {145.5e6, 0.05, FM}, {145.2e6, 0.002, FM}, {156.8e6, 0.02, FM},
    };
    std::string plug, pose, stamps, antenna = "RX";
    std::map<std::string, double> stages;
    double error, rate = 1024000, centre = 100e6, correction = 0, gain = 0;
    bool automatic = false, gone = false;
    long long position = 0;
    unsigned long long seed = 1;
    Clock::time_point began;

    float noise() {
        seed = seed * 6364136223846793005ULL + 1442695040888963407ULL;
        return (int(seed >> 48) + int(seed >> 32 & 65535) + int(seed >> 16 & 65535) - 98302.5f) / 32768;
    }

    // Adds one station. A stereo one plays its tune on the left, and the tune backwards on the right.
    void play(Station &station, double offset, float *out, size_t count) const {
        for (size_t k = 0; k < count; k++) {
            const double t = (position + k) / rate, beats = t / NOTE_SECONDS;
            const long long beat = beats;
            const double pitch = NOTES[beat % 8], loud = sine((beats - beat) / 2), tune = loud * sine(pitch * t);
            double size = station.amplitude, shift = 0;
            if (station.mode == AM) size *= 1 + 0.7 * tune;
            if (station.mode == USB) size *= loud, shift = pitch;
            if (station.mode == FM) shift = 2000 * tune + 300 * sine(88.5 * t);
            if (station.mode == STEREO) {
                const double right = loud * sine(NOTES[7 - beat % 8] * t / 2);
                shift = 25000 * (tune + right + (tune - right) * sine(38000 * t)) + 6750 * sine(19000 * t);
                const double bits = 1187.5 * t;
                shift += 3000 * station.data[size_t(bits) % station.data.size()] * sine(bits) * sine(57000 * t);
            }
            station.phase += (offset + shift) / rate;
            out[2 * k] += size * cosine(station.phase);
            out[2 * k + 1] += size * sine(station.phase);
        }
        station.phase -= std::floor(station.phase);
    }

  public:
    explicit Demo(const Kwargs &args)
        : plug(option(args, "plug", "")), pose(option(args, "pose", "demo")),
          stamps(option(args, "stamps", "true")), error(std::stod(option(args, "error", "0"))) {
        if (!plugged(plug)) throw std::runtime_error("no demo radio found");
    }

    std::string getDriverKey() const override { return pose; }
    size_t getNumChannels(int direction) const override { return direction == SOAPY_SDR_RX; }

    SoapySDR::ArgInfoList getSettingInfo() const override {
        SoapySDR::ArgInfoList settings(2);
        settings[0].key = "biastee", settings[1].key = "quiet";
        return settings;
    }
    void writeSetting(const std::string &key, const std::string &value) override {
        if (key == "quiet" && value == "true") stations.clear();
    }

    Names listAntennas(int, size_t) const override { return {"RX", "NONE"}; }
    void setAntenna(int, size_t, const std::string &name) override { antenna = name; }

    bool hasGainMode(int, size_t) const override { return pose != "HackRF"; }
    void setGainMode(int, size_t, bool on) override { automatic = on; }
    Names listGains(int, size_t) const override { return {"TUNER"}; }
    Range getGainRange(int, size_t, const std::string &) const override { return {0, 50}; }
    void setGain(int, size_t, const std::string &name, double value) override {
        gain += value - stages[name], stages[name] = value;
    }
    double getGain(int, size_t, const std::string &) const override { return gain; }

    Names listFrequencies(int, size_t) const override { return {"RF", "CORR"}; }
    RangeList getFrequencyRange(int, size_t, const std::string &name) const override {
        return name == "RF" ? RangeList{{5e6, 200e6}} : RangeList{};
    }
    void setFrequency(int, size_t, const std::string &name, double value, const Kwargs &) override {
        if (name == "RF" && value > 2e9) throw std::runtime_error("setFrequency failed");
        (name == "RF" ? centre : correction) = std::trunc(value);
    }
    double getFrequency(int, size_t, const std::string &name) const override {
        return name == "RF" ? centre : correction;
    }

    std::vector<double> listSampleRates(int, size_t) const override { return {250000, 1024000}; }
    void setSampleRate(int, size_t, double value) override { rate = value; }
    double getSampleRate(int, size_t) const override { return rate; }

    SoapySDR::Stream *setupStream(int, const std::string &format, const std::vector<size_t> &,
                                  const Kwargs &) override {
        if (format != "CF32") throw std::runtime_error("the demo radio gives only CF32");
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }
    int activateStream(SoapySDR::Stream *, int, long long, size_t) override {
        began = Clock::now(), position = 0;
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t wanted, int &flags, long long &timeNs,
                   long timeoutUs) override {
        if ((gone = gone || !plugged(plug))) {  // As with USB, an old handle stays dead.
            std::this_thread::sleep_for(std::chrono::microseconds(timeoutUs));
            return SOAPY_SDR_TIMEOUT;
        }
        const double now = std::chrono::duration<double>(Clock::now() - began).count();
        if (now - position / rate > BUFFER_SECONDS) {
            position = now * rate;
            if (stamps != "only") return SOAPY_SDR_OVERFLOW;
        }
        const size_t count = std::min<size_t>(wanted, 8192);
        std::this_thread::sleep_for(std::chrono::duration<double>((position + count) / rate - now));

        float *out = static_cast<float *>(buffers[0]);
        for (size_t k = 0; k < 2 * count; k++) out[k] = 0.002f * noise();
        for (Station &station : stations) {
            const double offset = station.frequency / (1 + 1e-6 * (error - correction)) - centre;
            if (antenna == "RX" && std::abs(offset) < rate / 2) play(station, offset, out, count);
        }
        const double net = automatic ? AUTOMATIC_GAIN : pose == "SDRplay" ? 50 - gain : gain;
        const float scale = std::pow(10, (net - AUTOMATIC_GAIN) / 20), skew = 3 * M_PI / 180;
        for (size_t k = 0; k < count; k++) {
            const float i = out[2 * k], q = 1.05f * (out[2 * k + 1] * std::cos(skew) + i * std::sin(skew));
            out[2 * k] = std::clamp(scale * i + 0.02f, -1.0f, 1.0f);
            out[2 * k + 1] = std::clamp(scale * q - 0.01f, -1.0f, 1.0f);
        }
        flags = stamps == "false" ? 0 : SOAPY_SDR_HAS_TIME;
        timeNs = std::llround(position / rate * 1e9);
        position += count;
        return count;
    }
};

SoapySDR::KwargsList findDemo(const Kwargs &args) {
    if (!plugged(option(args, "plug", ""))) return {};
    return {{{"label", "kalrx demo radio"}, {"serial", option(args, "serial", "1")}}};
}

SoapySDR::Device *makeDemo(const Kwargs &args) { return new Demo(args); }

SoapySDR::Registry registration("demo", &findDemo, &makeDemo, SOAPY_SDR_ABI_VERSION);

}  // namespace
