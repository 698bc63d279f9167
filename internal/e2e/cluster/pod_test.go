package cluster

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// A pod is the part of a pod's spec that it takes to run its container as a process.
type pod struct {
	Volumes []struct {
		Name      string
		ConfigMap *struct{ Name string }
		Secret    *struct {
			SecretName string
			Items      []struct{ Key, Path string }
		}
		PersistentVolumeClaim *struct{ ClaimName string }
	}
	Containers []struct {
		Command, Args []string
		WorkingDir    string
		Env           []struct {
			Name, Value string
			ValueFrom   *struct{ SecretKeyRef struct{ Name, Key string } }
		}
		VolumeMounts                                []struct{ Name, MountPath string }
		StartupProbe, LivenessProbe, ReadinessProbe probe
	}
}

type probe struct{ HTTPGet struct{ Path, Scheme string } }

// admitted has the API server admit a pod from a template, as a controller would.
func (r *release) admitted(t *testing.T, template map[string]any) pod {
	t.Helper()
	template["metadata"].(map[string]any)["name"] = "pod"
	var result struct{ Spec pod }
	r.call(t, "POST", r.path("pods")+"?dryRun=All&fieldValidation=Strict", string(must(json.Marshal(template))), &result)
	return result.Spec
}

func (r *release) secret(t *testing.T, name string) map[string][]byte {
	var secret struct{ Data map[string][]byte }
	r.call(t, "GET", r.path("secrets/"+name), "", &secret)
	return secret.Data
}

// container stands in for the kubelet. It lays the pod's volumes out below a new
// folder, and returns the container's command with each mount path moved there.
func (r *release) container(t *testing.T, p pod) *exec.Cmd {
	root, container := t.TempDir(), p.Containers[0]
	places := map[string]string{}
	var moves []string
	for _, mount := range container.VolumeMounts {
		places[mount.Name] = root + mount.MountPath
		moves = append(moves, mount.MountPath, root+mount.MountPath)
	}
	move := strings.NewReplacer(moves...).Replace
	for _, volume := range p.Volumes {
		place := places[volume.Name]
		ok(t, os.MkdirAll(place, 0o700))
		switch {
		case volume.ConfigMap != nil:
			var config struct{ Data map[string]string }
			r.call(t, "GET", r.path("configmaps/"+volume.ConfigMap.Name), "", &config)
			for name, text := range config.Data {
				write(t, place, name, move(text))
			}
		case volume.Secret != nil:
			entries := r.secret(t, volume.Secret.SecretName)
			for _, item := range volume.Secret.Items {
				equal(t, "the Secret has "+item.Key, entries[item.Key] != nil, true)
			}
			for name, text := range entries {
				ok(t, os.Chmod(write(t, place, name, string(text)), 0o440))
			}
		case volume.PersistentVolumeClaim != nil:
			ok(t, os.Remove(place))
			ok(t, os.Symlink(r.claim(t, volume.PersistentVolumeClaim.ClaimName), place))
		}
	}
	line := []string{"signet"} // The image's entry point.
	if container.Command != nil {
		line = append([]string{must(exec.LookPath(container.Command[0]))}, container.Command[1:]...)
	}
	cmd := command(t.Context(), root+container.WorkingDir, line[0])
	for _, arg := range append(line[1:], container.Args...) {
		cmd.Args = append(cmd.Args, move(arg))
	}
	for _, variable := range container.Env {
		if from := variable.ValueFrom; from != nil {
			variable.Value = string(r.secret(t, from.SecretKeyRef.Name)[from.SecretKeyRef.Key])
		}
		cmd.Env = append(cmd.Env, variable.Name+"="+move(variable.Value))
	}
	return cmd
}

// claim returns the folder of a claim, which is empty if the claim was made anew.
func (r *release) claim(t *testing.T, name string) string {
	var claim struct {
		Metadata struct{ UID, DeletionTimestamp string }
	}
	r.call(t, "GET", r.path("persistentvolumeclaims/"+name), "", &claim)
	equal(t, "the deletion of "+name, claim.Metadata.DeletionTimestamp, "")
	dir := filepath.Join(r.dir, claim.Metadata.UID)
	ok(t, os.MkdirAll(dir, 0o700))
	return dir
}

// A replica is a running server of a release.
type replica struct {
	*process
	connection []string
}

// serve runs the Deployment's container on loopback, until it passes its probes.
func (r *release) serve(t *testing.T) replica {
	t.Helper()
	p := r.admitted(t, r.deployment(t).Template)
	cmd, addr, httpAddr := r.container(t, p), "127.0.0.1:"+freePort(), "127.0.0.1:"+freePort()
	cmd.Args = append(cmd.Args, "--listen="+addr, "--http-listen="+httpAddr)
	server, container := replica{start(t, cmd), []string{"--addr=" + addr, "--token=" + adminToken}}, p.Containers[0]
	for _, probe := range []probe{container.StartupProbe, container.LivenessProbe, container.ReadinessProbe} {
		server.await(t, answers(strings.ToLower(probe.HTTPGet.Scheme)+"://"+httpAddr+probe.HTTPGet.Path, ""))
	}
	if container.ReadinessProbe.HTTPGet.Scheme == "HTTPS" {
		server.connection = append(server.connection, "--ca-file="+filepath.Join(r.dir, "tls.crt"))
	}
	return server
}

func (r replica) signet(t *testing.T, args ...string) string {
	t.Helper()
	return output(t, command(t.Context(), t.TempDir(), "signet", append(args, r.connection...)...))
}
