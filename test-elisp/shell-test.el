;;; shell-test.el --- Tests of the conversation buffer  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Input, output, approvals and the agent's life.

;;; Code:

(require 'dired)
(require 'gemini-menu)
(require 'test-helper)

(gemini-deftest gemini-long-and-multi-line-input-is-one-prompt-with-history ()
  (gemini)
  (let ((input (concat "one\n[gemini-rpc:{}]\n" (make-string 5000 ?x))))
    (insert input (unibyte-string 255))
    (gemini-test-say "" "Fine.")
    (should (equal (gemini-test-told) (concat input "\xfffd")))
    (gemini-test-keys "M-p")
    (should (string-prefix-p input (buffer-substring gemini--input-start (point-max))))))

(gemini-deftest gemini-a-message-that-is-cut-short-does-not-reach-the-model ()
  (gemini)
  (process-send-string nil "[gemini-rpc:{\"method\":\"key\",\"params\":{\"apiKey\":\"secr\n")
  (gemini-test-see "A message from Emacs is not JSON")
  (gemini-test-say "Go." "Done.")
  (should-not (string-search "secr" (gemini-test-told))))

(gemini-deftest gemini-several-lines-after-a-bang-are-run-only-if-confirmed ()
  (gemini)
  (cl-letf (((symbol-function 'y-or-n-p) #'ignore))
    (insert "!! build failed\ntouch ran")
    (gemini-test-say "" "I see."))
  (should (equal (gemini-test-told) "!! build failed\ntouch ran"))
  (should-not (gemini-test-read "ran"))
  (cl-letf (((symbol-function 'y-or-n-p) #'always))
    (insert "!!true\ntouch ran")
    (gemini-test-keys "RET"))
  (gemini-test-wait (lambda () (gemini-test-read "ran"))))

(gemini-deftest gemini-commands-get-the-environment-of-the-buffer-that-asks ("a.txt" "")
  (let ((gemini-arguments '("--yolo"))
        (environment (cons "STAGE=mine" process-environment)))
    (find-file "a.txt")
    (set (make-local-variable 'process-environment) environment)
    (should (string-search "is mine" (gemini-test-turn (gemini-test-call "run_shell_command"
                                                                         :command "echo is $STAGE"))))))

(gemini-deftest gemini-typing-goes-on-under-a-reply-and-undo-knows-only-that ()
  (gemini)
  (gemini-test-keys "" "Go.")
  (gemini-test-keys "k e p t")
  (undo-boundary)
  (insert " undone")
  (undo-boundary)
  (gemini-test-reply (vconcat (make-list 300 "word\n")))
  (gemini-test-settle)
  (should (string-suffix-p "word\n\n> kept undone" (buffer-string)))
  (should (< (length buffer-undo-list) 10))
  (gemini-test-keys "C-/")
  (should (string-suffix-p "word\n\n> kept" (buffer-string))))

(ert-deftest gemini-hooks-are-found-in-any-chunking ()
  (random (or (getenv "FUZZ_SEED") "1"))
  (dotimes (_ (* 300 (string-to-number (or (getenv "FUZZ_RUNS") "1"))))
    (let ((agent (make-gemini--agent))
          (rest "[ge\n[gemini-a:[1]]\nsaid [gemini-b:2]\n[gemini-c:]\nend")
          (shown ""))
      (while (not (string-empty-p rest))
        (let ((size (min (length rest) (1+ (random 9)))))
          (dolist (item (gemini--split-output agent (substring rest 0 size)))
            (setq shown (concat shown
                                (if (stringp item) item (format "<%s %s>" (car item) (cdr item))))))
          (setq rest (substring rest size))))
      (should (equal shown "[ge\n<a [1]>said [gemini-b:2]\n<c >end")))))

(gemini-deftest gemini-markdown-is-rendered-and-places-are-links ("src/a.txt" (gemini-test-lines))
  (let ((emacs-lisp-mode-hook (list (lambda () (error "The hook ran")))))
    (gemini-test-say "Go." ["# Ti" "tle\nSome **bo" "ld** and `code`, at src/a.txt:1" "2.\n``"
                            "`elisp\n(defun f ()\n  \"Doc\n**still**\")\n```\n```server\nplain\n```\n"]))
  (should (equal (mapcar (lambda (text) (gemini-test-property text 'font-lock-face))
                         '("Title" "bold" "code`" "defun" "still" "plain"))
                 '(gemini-heading bold gemini-code font-lock-keyword-face font-lock-doc-face nil)))
  (should (gemini-test-property "**bold" 'invisible))
  (should-not (overlays-in (point-min) gemini--end))
  (search-backward "a.txt:12")
  (gemini-test-keys "RET")
  (should (equal (list (buffer-name) (line-number-at-pos)) '("a.txt" 12))))

(gemini-deftest gemini-thoughts-and-output-fold-and-no-line-is-huge ()
  (gemini-test-say "!seq 100")
  (should (equal (mapcar (lambda (text) (and (gemini-test-property text 'display) t))
                         '("1\n2\n" "50\n" "99\n"))
                 '(nil t nil)))
  (search-backward "1\n2\n")
  (gemini-test-keys "TAB")
  (should-not (gemini-test-property "50\n" 'display))
  (gemini-test-say "Go."
                   (vector '(:text "Plan\n\na\nb\nmusing\n" :thought t) (make-string 50000 ?x)))
  (should (gemini-test-property "musing" 'display))
  (should (<= (apply #'max (mapcar #'length (split-string (buffer-string) "\n"))) 2000)))

(gemini-deftest gemini-todos-are-a-checklist ()
  (gemini-test-turn (gemini-test-call "write_todos"
                                      :todos [(:description "Read" :status "completed")
                                              (:description "Fix" :status "pending")]))
  (should (string-search "[x] Read\n[ ] Fix\n" (gemini-test-text))))

(gemini-deftest gemini-commands-and-paths-complete ("src/one file.c" "int x;")
  (gemini)
  (gemini-test-wait (lambda () gemini--slash-commands))
  (gemini-test-keys "/ c o m p TAB")
  (should (string-suffix-p "> /compress" (buffer-string)))
  (gemini-test-keys "C-c C-u S e e SPC @ o n e TAB")
  (gemini-test-say "" "Seen.")
  (should (string-match-p "int x;[^\0]*See @src/one\\\\ file.c" (gemini-test-told))))

(gemini-deftest gemini-any-buffer-region-or-marked-file-is-context
    ("a" "first" "b" "second\nthird\n")
  (let ((send (lambda (keys)
                (gemini-test-reply "Seen.")
                (gemini-test-keys keys "Look.")
                (gemini-test-settle)
                (gemini-test-told)))
        (transient-mark-mode t))
    (insert "make: *** failed")
    (should (string-search "<context name=\"start\">\nmake: *** failed" (funcall send "C-c j c")))
    (dired gemini-test-root)
    (dired-mark-files-regexp "\\`[ab]\\'")
    (should (string-match-p "first[^\0]*second" (funcall send "C-c j c")))
    (find-file "b")
    (should (string-search "lines 2-2:\n<region>\nthird\n"
                           (funcall send "C-n C-SPC C-n C-c j f")))))

(gemini-deftest gemini-an-approval-waits-in-the-buffer-and-takes-one-key
    ("../.gemini/settings.json" "{\"general\": {\"defaultApprovalMode\": \"default\"}}")
  (let ((answer (lambda (command keys &optional text)
                  (gemini-test-reply (gemini-test-call "run_shell_command" :command command)
                                     "Done.")
                  (gemini-test-keys "" "Go.")
                  (gemini-test-wait (lambda () gemini--approval))
                  (should (string-search "waiting for you" (gemini--describe-status)))
                  (gemini-test-wait (lambda () (not (eq (key-binding "y") #'self-insert-command))))
                  (should (string-search (string-replace "\r" "^M" command) (buffer-string)))
                  (gemini-test-keys keys text)
                  (gemini-test-settle)
                  (gemini-test-told))))
    (gemini)
    (should (string-search "Output: a" (funcall answer "echo a #\r" "y")))
    (should (equal (funcall answer "touch b" "n") "The user refused this."))
    (should (equal (funcall answer "touch b" "r" "Why?") "The user refused this: Why?"))
    (funcall answer "touch b" "+")
    (should (string-search "Exit Code: 0"
                           (gemini-test-turn (gemini-test-call "run_shell_command"
                                                               :command "touch b"))))
    (should (equal (gemini--describe-status) " 1 to review 1%%"))))

(gemini-deftest gemini-an-interrupt-withdraws-the-approval-that-waits ()
  (let ((gemini-arguments '("--approval-mode" "default")))
    (gemini-test-reply (gemini-test-call "run_shell_command" :command "touch b"))
    (gemini)
    (gemini-test-keys "" "Go.")
    (gemini-test-wait (lambda () gemini--approval))
    (gemini-interrupt)
    (gemini-test-see "Not answered.")
    (should-not gemini--approval)))

(defconst gemini-test-interactive "{\"tools\": {\"shell\": {\"enableInteractiveShell\": true}}}"
  "Settings that give commands a terminal.")

(gemini-deftest gemini-a-command-is-answered-from-the-buffer-and-a-password-stays-hidden
    ("../.gemini/settings.json" gemini-test-interactive)
  (gemini)
  (gemini-test-keys "" "!read -p 'Name? ' a; read -sp 'Token: ' b; echo \"<$a ${#b}>\"")
  (gemini-test-see "\nName? ")
  (gemini-test-keys "/ s t a t s M-RET")
  (gemini-test-keys "" "Ada")
  (gemini-test-see "hidden input> ")
  (gemini-test-keys "RET" "hunter2")
  (gemini-test-see "<Ada 7>")
  (gemini-test-see "Conversation")
  (should-not (string-search "hunter2" (format "%s %S" (buffer-string) comint-input-ring))))

(gemini-deftest gemini-a-full-screen-program-gets-a-terminal-buffer
    ("../.gemini/settings.json" gemini-test-interactive)
  (gemini)
  (gemini-test-keys "" "!printf '\\n  drawn'; read -n1 key; exit $key")
  (let ((terminal (gemini-test-wait (lambda () (get-buffer "*gemini terminal*")))))
    (gemini-test-wait (lambda () (string-search "\n  drawn" (gemini-test-text terminal))))
    (gemini-test-keys "7")
    (gemini-test-wait (lambda () (not (buffer-live-p terminal))))
    (set-buffer "*gemini*")
    (gemini-test-see "(exit 7)")))

(gemini-deftest gemini-an-interrupt-ends-the-turn-and-not-the-agent ()
  (gemini)
  (let ((process (get-buffer-process (current-buffer))))
    (gemini-test-keys "" "!echo started; sleep 300")
    (gemini-test-see "\nstarted")
    (should (equal (gemini--describe-status) " working"))
    (gemini-test-keys "C-c C-c")
    (gemini-test-see "Interrupted.")
    (gemini-test-say "Go." "Still here.")
    (should (process-live-p process))))

(gemini-deftest gemini-after-a-crash-the-conversation-goes-on-and-can-be-chosen-later ()
  (let
      ((remembers (lambda ()
                    (string-search "Remember 7."
                                   (car (last (split-string (gemini-test-read "../requests") "\n"
                                                            t)))))))
    (gemini-test-say "Remember 7." "I will.")
    (signal-process (get-buffer-process (current-buffer)) 'kill)
    (gemini-test-see "The agent has ended (killed)")
    (gemini-test-say "And?" "7.")
    (should (funcall remembers))
    (gemini-test-say "/clear")
    (gemini-test-keys "C-c j r RET")
    (gemini-test-say "So?" "7.")
    (should (funcall remembers))))

(gemini-deftest gemini-the-key-from-auth-source-is-in-no-buffer-command-or-environment
    ("../authinfo" "machine generativelanguage.googleapis.com login apikey password test-key\n")
  (let ((process-environment (cons "GEMINI_API_KEY" process-environment))
        (auth-sources (list (concat gemini-test-base "authinfo")))
        (auth-source-do-cache nil))
    (gemini-test-say "!env; ps -o args $PPID")
    (gemini-test-say "Go." "It works.")
    (should (string-search "It works." (buffer-string)))
    (should-not (string-search "test-key" (buffer-string)))))

(gemini-deftest gemini-node-is-found-through-exec-path ()
  (let ((process-environment (cons "PATH=/nowhere" process-environment)))
    (gemini-test-say "Go." "Running.")
    (should (string-search (directory-file-name (file-name-directory (executable-find "node")))
                           (car (gemini--environment))))))

(gemini-deftest gemini-each-project-has-its-own-conversation
    ("../other/.git/HEAD" "" "../other/a" "")
  (gemini-test-say "First." "One.")
  (find-file "../other/a")
  (gemini-test-say "Second." "Two.")
  (should (equal (buffer-name) "*gemini*<other>"))
  (should-not (string-search "Two." (gemini-test-text "*gemini*"))))

(gemini-deftest gemini-doctor-says-what-to-mend ()
  (gemini-doctor)
  (should (string-match-p "ok +protocol[^\0]*ok +credentials" (gemini-test-text "*gemini doctor*")))
  (let ((process-environment (cons "GEMINI_API_KEY=" process-environment)))
    (gemini-doctor)
    (should (string-match-p "error +credentials.*does that for you"
                            (gemini-test-text "*gemini doctor*"))))
  (let ((gemini-program "no-such-program"))
    (gemini-doctor)
    (should (string-match-p "error +program.*set .gemini-program"
                            (gemini-test-text "*gemini doctor*")))))

(ert-deftest gemini-the-menu-has-every-key ()
  (map-keymap (lambda (key command)
                (unless (eq key ??)
                  (should (memq command
                                (flatten-tree (transient-get-suffix 'gemini-menu (string key)))))))
              gemini-command-map))

(provide 'shell-test)
;;; shell-test.el ends here
