// Two SoapySDR drivers that touch no hardware, and answer as SoapyPlutoSDR and SoapyRTLSDR do.
//
// The air is the folder $MOCK_AIR. It has one file of complex64 for each frequency, which a
// transmitter appends to and a receiver follows. Each setting is printed, for the test to read.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Errors.h>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <unistd.h>

using namespace SoapySDR;
using Names = std::vector<std::string>;

class Radio : public Device {
public:
    explicit Radio(bool pluto) : pluto(pluto) {}

    size_t getNumChannels(int way) const override { return pluto || way == SOAPY_SDR_RX; }
    bool hasDCOffsetMode(int, size_t) const override { return false; }
    bool hasFrequencyCorrection(int, size_t) const override { return !pluto; }
    bool hasGainMode(int way, size_t) const override { return way == SOAPY_SDR_RX; }
    Names listGains(int, size_t) const override { return {pluto ? "PGA" : "TUNER"}; }
    Names listFrequencies(int, size_t) const override { return {"RF"}; }

    Names listAntennas(int way, size_t) const override {
        return {!pluto ? "RX" : way == SOAPY_SDR_RX ? "A_BALANCED" : "A"};
    }
    Range getGainRange(int way, size_t, const std::string &) const override {
        return {0, !pluto ? 49.6 : way == SOAPY_SDR_RX ? 73 : 89};
    }
    RangeList getSampleRateRange(int, size_t) const override {
        if (pluto) return {{25e6 / 96, 61.44e6}};
        return {{225001, 300000}, {900001, 3200000}};
    }
    void setSampleRate(int way, size_t, double rate) override { say(way, "rate", rate); }

    void setBandwidth(int way, size_t, double hertz) override {
        say(way, "bandwidth", pluto ? std::max(hertz, 200e3) : hertz);
    }
    void setGain(int way, size_t, const std::string &, double db) override {
        gain_db[way] = say(way, "gain", way == SOAPY_SDR_TX ? db - 89 : db);
    }
    void setFrequency(int way, size_t, double hertz, const Kwargs &) override {
        frequency[way] = say(way, "frequency", hertz);
    }

    Stream *setupStream(int way, const std::string &, const std::vector<size_t> &,
                        const Kwargs &) override {
        auto name = std::getenv("MOCK_AIR") + ("/" + std::to_string(long(frequency[way])));
        return reinterpret_cast<Stream *>(std::fopen(name.c_str(), "a+b"));
    }
    int activateStream(Stream *, int, long long, size_t) override { return 0; }
    size_t getStreamMTU(Stream *) const override { return 4096; }

    int writeStream(Stream *stream, const void *const *buffers, size_t count, int &, long long,
                    long) override {
        auto given = static_cast<const float *>(buffers[0]);
        std::vector<float> values(given, given + 2 * count);
        for (auto &value : values) value *= std::pow(10, gain_db[SOAPY_SDR_TX] / 20);
        std::fwrite(values.data(), 8, count, file(stream));
        std::fflush(file(stream));
        return count;
    }

    int readStream(Stream *stream, void *const *buffers, size_t count, int &, long long &,
                   long) override {
        auto values = static_cast<float *>(buffers[0]);
        long got = pread(fileno(file(stream)), values, 8 * count, 8 * received) / 8;
        if (got <= 0) {
            usleep(5000);
            return SOAPY_SDR_TIMEOUT;
        }
        double steps = pluto ? 2048 : 128, gain = std::pow(10, gain_db[SOAPY_SDR_RX] / 20);
        for (long i = 0; i < 2 * got; i++)
            values[i] = std::clamp(std::round(values[i] * gain * steps) / steps, -1.0, 1.0);
        received += got;
        return got;
    }

private:
    static FILE *file(Stream *stream) { return reinterpret_cast<FILE *>(stream); }

    static double say(int way, const char *name, double value) {
        std::printf("mock %s_%s %.0f\n", way == SOAPY_SDR_TX ? "tx" : "rx", name, value);
        std::fflush(stdout);
        return value;
    }

    bool pluto;
    double gain_db[2] = {}, frequency[2] = {};
    long received = 0;
};

static KwargsList find_one(const Kwargs &) { return {Kwargs()}; }

static Registry pluto("plutosdr", find_one, [](const Kwargs &) -> Device * { return new Radio(true); },
                      SOAPY_SDR_ABI_VERSION);
static Registry dongle("rtlsdr", find_one, [](const Kwargs &) -> Device * { return new Radio(false); },
                       SOAPY_SDR_ABI_VERSION);
