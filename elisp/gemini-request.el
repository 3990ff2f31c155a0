;;; gemini-request.el --- Asking from any buffer  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Commands that send a request along with a file, another buffer, a check that
;; has failed, or a plan that the user has edited.

;;; Code:

(require 'gemini-list)
(require 'gemini-shell)

(declare-function dired-get-marked-files "dired")

(defconst gemini--context-size 200000
  "The most characters of a buffer to send.  Its end is kept.")

(defvar gemini-request-history nil
  "The history of the requests that were typed in the minibuffer.")

(defun gemini--send-request (task text label &rest fields)
  "Send TASK the request TEXT with FIELDS, shown after LABEL.
Return its conversation."
  (with-current-buffer (gemini--running-conversation task)
    (apply #'gemini--send-prompt text (and label (format "[%s] " label)) fields)
    (current-buffer)))

(defun gemini--submit (task &rest request)
  "Send TASK a REQUEST, as for `gemini--send-request', and show the conversation."
  (let ((buffer (apply #'gemini--send-request task request)))
    (unless gemini--ediff
      (when-let* ((window (display-buffer buffer)))
        (set-window-point window (with-current-buffer buffer (point-max)))))))

(defun gemini--commit-message-p ()
  "Return non-nil if this buffer has the message of a commit."
  (or (derived-mode-p 'log-edit-mode) (string-match-p "_EDITMSG\\'" (or buffer-file-name ""))))

(defun gemini--focus ()
  "Return the current buffer's file, point and region, if it is in the project."
  (when-let* ((base (or (buffer-base-buffer) (current-buffer)))
              ((memq base (gemini--buffers-in (gemini--root))))
              ((not (gemini--commit-message-p)))
              ((not (gemini--transformed-file-p (buffer-file-name base)))))
    (when (gemini--secret-p)
      (if (use-region-p) (gemini--confirm-sending)
        (message "%s has decrypted text, so the file is sent as it is saved" (buffer-name))))
    (gemini--fields
     :path (gemini--path (gemini--true-name base))
     :line (line-number-at-pos nil t)
     :column (current-column)
     :region (and (use-region-p)
                  (list :startLine (line-number-at-pos (region-beginning) t)
                        :endLine (line-number-at-pos (max (region-beginning) (1- (region-end))) t)
                        :text (buffer-substring-no-properties (region-beginning) (region-end)))))))

(defun gemini--read-request (prompt root)
  "Read a request for the agent in ROOT with PROMPT.  TAB completes an @path."
  (let ((map (make-composed-keymap nil minibuffer-local-map))
        (commands (when-let* ((conversation (car (gemini--conversations root))))
                    (buffer-local-value 'gemini--slash-commands conversation))))
    (define-key map (kbd "TAB") #'completion-at-point)
    (minibuffer-with-setup-hook
        (lambda ()
          (setq gemini--root root gemini--slash-commands commands)
          (setq-local completion-at-point-functions '(gemini-completion-at-point)
                      comint-file-name-quote-list '(?\s)))
      (read-from-minibuffer prompt nil map nil 'gemini-request-history nil t))))

(defun gemini--read-arguments (relation)
  "Ask for a request in RELATION to this buffer.  Return it and its project."
  (let ((root (gemini--choose-project)))
    (list (gemini--read-request (format "Gemini, %s %s: " relation (buffer-name)) root) root)))

;;;###autoload
(defun gemini-focus-on-buffer (request &optional root)
  "Send REQUEST with the current buffer as it is now, its point and its region.
In the request, @ and part of a name complete to a file of the project.
It goes to the project ROOT, by default this buffer's.

The answer appears in the conversation.  No file changes until you accept
what is proposed, with \\[gemini-inline-review] or \\[gemini-ediff-latest-proposal]."
  (interactive (gemini--read-arguments "about"))
  (let ((gemini--chosen-root root))
    (apply #'gemini--submit (gemini--task) (gemini--with-focus request))))

(defun gemini--with-focus (text)
  "Return a request of TEXT about the current buffer, for `gemini--send-request'."
  (setq deactivate-mark t)
  (if-let* ((focus (gemini--focus)))
      (list text (buffer-name) :focus focus)
    (gemini--with-context text)))

;;;###autoload
(defun gemini-send-context (request &optional root)
  "Send REQUEST with the region, or else the whole buffer, of any kind.
In Dired, send the marked files.  It goes to the project ROOT, by
default this buffer's."
  (interactive (gemini--read-arguments "with"))
  (let ((gemini--chosen-root root))
    (apply #'gemini--submit (gemini--task) (gemini--with-context request))))

(defun gemini--with-context (request)
  "Return REQUEST with the region, the buffer or the marked files.
It is a list for `gemini--send-request'."
  (if (and (derived-mode-p 'dired-mode) (not (use-region-p)))
      (let ((mention (lambda (file)
                       (format " @\"%s\""
                               (file-relative-name (file-truename file) (gemini--root))))))
        (list (concat request (mapconcat mention (dired-get-marked-files) "")) nil))
    (let* ((end (if (use-region-p) (region-end) (point-max)))
           (start (if (use-region-p) (region-beginning) (point-min)))
           (from (max start (- end gemini--context-size)))
           (text (concat (and (> from start) "[The start is left out.]\n")
                         (buffer-substring-no-properties from end))))
      (gemini--confirm-sending)
      (setq deactivate-mark t)
      (list request (buffer-name) :context `[(:name ,(buffer-name) :text ,text)]))))

;;;###autoload
(defun gemini-send-failure ()
  "Send the check that has failed to its task's agent, to mend."
  (interactive)
  (let* ((task (gemini--task-to-check))
         (run (gemini--shown-run task)))
    (unless (gemini--failed-p run)
      (user-error "The check has not failed: %s" (plist-get run :text)))
    (setf (gemini--task-failed task) nil)
    (gemini--submit task (concat "With what I have kept of your change, this fails: "
                                 (plist-get run :command) "\nMend that, without bringing back "
                                 "what I dropped, or say why you cannot.")
                    nil :context `[(:name "its output" :text ,(or (plist-get run :output) ""))])))

;;;; Attaching

(defconst gemini--media-types
  '(("png" . "image/png") ("jpg" . "image/jpeg") ("jpeg" . "image/jpeg") ("webp" . "image/webp")
    ("heic" . "image/heic") ("pdf" . "application/pdf"))
  "The files that can be attached, by their extensions.")

;;;###autoload
(defun gemini-attach (file)
  "Have the next prompt take the image or PDF in FILE, which may be anywhere."
  (interactive "fAttach: ")
  (gemini--attach-and-show (gemini--read-media file)))

;;;###autoload
(defun gemini-yank-image ()
  "Have the next prompt take the image on the clipboard."
  (interactive)
  (gemini--attach-and-show (gemini--clipboard-media)))

(defun gemini--attach-and-show (media)
  "Attach MEDIA in the conversation of a project, and show that."
  (let ((gemini--chosen-root (gemini--choose-project)))
    (with-current-buffer (gemini--running-conversation)
      (apply #'gemini--attach media)
      (display-buffer (current-buffer)))))

(defun gemini--read-media (file)
  "Return the arguments of `gemini--attach' for FILE."
  (let ((type (cdr (assoc (downcase (or (file-name-extension file) "")) gemini--media-types))))
    (unless type
      (user-error "%s: only %s can be attached" file (mapconcat #'car gemini--media-types ", ")))
    (with-temp-buffer
      (set-buffer-multibyte nil)
      (insert-file-contents-literally file nil 0 (1+ gemini--media-size))
      (list (file-name-nondirectory file) type (buffer-string)))))

(defun gemini--clipboard-media ()
  "Return the arguments of `gemini--attach' for the image on the clipboard."
  (or (seq-some (lambda (type)
                  (when-let* ((bytes (ignore-errors (gui-get-selection 'CLIPBOARD (intern type)))))
                    (list "the yanked image" type (encode-coding-string bytes 'no-conversion))))
                '("image/png" "image/jpeg"))
      (user-error "The clipboard holds no image")))

;;;; Plans

(defvar gemini-plan-mode-map
  (let ((map (make-sparse-keymap)))
    (define-key map (kbd "C-c C-c") #'gemini-build-plan)
    (define-key map (kbd "C-c C-k") #'quit-window)
    map)
  "Keys for a plan.")

(define-derived-mode gemini-plan-mode text-mode "Plan"
  "Major mode for editing a plan before it is built."
  :interactive nil
  (visual-line-mode)
  (setq header-line-format
        (gemini--describe-keys '(("C-c C-c" . "build it as it stands") ("C-c C-k" . "later")))))

;;;###autoload
(defun gemini-show-plan (plan)
  "Show the :text of PLAN, which is for this conversation, in another window."
  (let* ((task gemini--task)
         (unedited (seq-find (lambda (buffer)
                               (with-current-buffer buffer
                                 (and (derived-mode-p 'gemini-plan-mode)
                                      (not (buffer-modified-p)))))
                             (gemini--task-buffers task))))
    (with-current-buffer
        (gemini--fill-buffer (or unedited (generate-new-buffer (gemini--buffer-name "plan" task)))
                             #'gemini-plan-mode gemini--root (plist-get plan :text) "\n")
      (gemini--join-task task)
      (setq buffer-undo-list nil)
      (gemini--display-position (current-buffer) (point-min)))))

(defun gemini-build-plan ()
  "Leave plan mode, and have the agent carry out this plan as you have edited it."
  (interactive nil gemini-plan-mode)
  (let ((buffer (current-buffer))
        (text (string-trim (gemini--text))))
    (when (string-empty-p text) (user-error "The plan is empty"))
    (gemini--submit gemini--task (concat "/build " text) nil)
    (set-buffer-modified-p nil)
    (quit-windows-on buffer)))

(provide 'gemini-request)
;;; gemini-request.el ends here
